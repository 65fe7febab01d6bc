// Ranks the book's SECTIONS by BM25 (Robertson and Zaragoza, 2009), and lists the best of each page.
(() => {
    const K1 = 1.2, B = 0.75;  // BM25's usual constants
    const HEADING = 5;  // a word in a heading counts as this many in the text: a convention
    const EXCERPT = 240;  // characters, which is about three lines

    const remembered = (work, known = new Map()) => key => known.get(key) ?? known.set(key, work(key)).get(key);
    const sum = values => values.reduce((total, value) => total + value, 0);
    const escaped = text => Object.assign(document.createElement("p"), {textContent: text}).innerHTML;

    // Accents are dropped. The book's spelling is British, and the stemmer's American. A stop word is empty.
    const spelt = remembered(word => stopwords.includes(word) ? "" : word.normalize("NFD").replace(/\p{M}/gu, "")
        .replace(/is(e[ds]?|ing|ations?)$/, "iz$1").replace("skedas", "scedas"));
    const stem = remembered(word => new Stemmer().stemWord(word));
    const words = text => (text.toLowerCase().replace(/['’]s\b/g, "").match(/[\p{L}\p{N}_]+/gu) ?? []).map(spelt).filter(Boolean);

    // The stems, their neighbouring pairs and the words as spelt, so that a phrase or the very word counts for more.
    const terms = all => {
        const stems = all.map(stem);
        return [...stems, ...stems.slice(1).map((each, at) => `${stems[at]} ${each}`), ...all.map(word => `"${word}"`)];
    };

    // The score of each section. A rare term counts for more, and so does a section that has more of the terms.
    const scores = (sections, wanted) => {
        const counts = sections.map(({inText, inHeading}) => {
            const times = (term, among) => among.filter(each => each === term).length;
            const [text, heading] = [terms(inText), terms(inHeading)];
            return wanted.map(term => times(term, text) + HEADING * times(term, heading));
        });
        const rarities = wanted.map((_, at) => {
            const having = counts.filter(each => each[at]).length;
            return Math.log(1 + (counts.length - having + 0.5) / (having + 0.5));
        });
        const usual = sum(sections.map(({inText}) => inText.length)) / sections.length;
        return counts.map((each, at) => {
            const half = K1 * (1 - B + B * sections[at].inText.length / usual);
            const weighed = share => sum(each.map((n, term) => rarities[term] * share(n)));
            return weighed(n => n / (n + half)) * weighed(Math.sign);
        });
    };

    // From the first sentence that has the most of the terms.
    const excerpt = (text, wanted) => {
        const sentences = text.split(/(?<=[.?]) (?=[A-Z])|\n/);
        const found = sentences.map(sentence => new Set(terms(words(sentence)).filter(term => wanted.includes(term))).size);
        const rest = sentences.slice(found.indexOf(Math.max(...found))).join(" ");
        return rest.length > EXCERPT ? rest.slice(0, EXCERPT).replace(/\s+\S*$/, " …") : rest;
    };

    // Results in Sphinx's form, the best first. A page scores its best section, and a quarter of its second.
    // The quarter is a judgement: a page that returns to a subject should win a near tie, and no more.
    const ranked = query => {
        const sections = SECTIONS.map(each => ({...each, inText: words(each.text), inHeading: words(each.heading)}));
        const vocabulary = [...new Set(sections.flatMap(({inText, inHeading}) => [...inHeading, ...inText]))];
        const stems = new Set(vocabulary.map(stem));
        const completed = word => stems.has(stem(word)) ? word : vocabulary.find(each => each.startsWith(word));
        const absent = words(query).filter(word => !completed(word));
        const present = words(query).map(completed).filter(Boolean), wanted = terms(present);
        const hasAll = ({inText, inHeading}) => present.every(word => [...inHeading, ...inText].some(each => stem(each) === stem(word)));
        if (absent.length || !sections.some(hasAll)) {
            const textContent = absent.length ? `No page has “${absent.join("” or “")}”.` : "No section has all these words.";
            Search.status.after(Object.assign(document.createElement("p"), {textContent}));
        }

        const byScore = (one, other) => other.score - one.score;
        const found = scores(sections, wanted).map((score, at) => ({...sections[at], score})).filter(({score}) => score).sort(byScore);
        return [...new Set(found.map(({page}) => page))]
            .map(page => found.filter(section => section.page === page))
            .map(([best, second]) => ({...best, score: best.score + (second?.score ?? 0) / 4}))
            .sort(byScore)
            .map(({page, title, heading, anchor, text, score}) => [
                page, escaped(title === heading ? title : `${title} > ${heading}`), `#${anchor}`,
                escaped(excerpt(text, wanted) || heading), score, page,
            ]);
    };

    // Sphinx shows its list from the end.
    document.addEventListener("DOMContentLoaded", () => Search._performSearch = query => ranked(query).reverse());
})();
