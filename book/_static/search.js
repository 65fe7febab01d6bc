// Ranks the book's SECTIONS by BM25 (Robertson and Zaragoza, 2009), and lists the best of each page.
// A query's terms are its words and its pairs of neighbouring words, so that a phrase counts for more.
(() => {
    const K1 = 1.2, B = 0.75;  // BM25's usual constants
    const HEADING = 5;  // a word in a heading counts as this many in the text: a convention
    const EXCERPT = 240;  // characters, which is about three lines

    const stems = new Map();
    const stem = word => {
        if (!stems.has(word)) {
            // Accents are dropped. The book's spelling is British, and the stemmer's American.
            const spelt = word.normalize("NFD").replace(/\p{M}/gu, "")
                .replace(/is(e[ds]?|ing|ations?)$/, "iz$1").replace("skedas", "scedas");
            stems.set(word, new Stemmer().stemWord(spelt));
        }
        return stems.get(word);
    };
    const words = text => (text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [])
        .filter(word => !stopwords.includes(word)).map(stem);
    const withPairs = all => all.concat(all.slice(1).map((word, at) => `${all[at]} ${word}`));
    const terms = text => withPairs(words(text));
    const count = (term, among) => among.filter(each => each === term).length;
    const sum = values => values.reduce((total, value) => total + value, 0);
    const escaped = text => Object.assign(document.createElement("p"), {textContent: text}).innerHTML;

    // From the first sentence that has the most of the terms.
    const excerpt = (text, wanted) => {
        const sentences = text.split(/(?<=[.?]) (?=[A-Z])|\n/);
        const found = sentences.map(sentence => new Set(terms(sentence).filter(term => wanted.includes(term))).size);
        const rest = sentences.slice(found.indexOf(Math.max(...found))).join(" ");
        return rest.length > EXCERPT ? rest.slice(0, EXCERPT).replace(/\s+\S*$/, " …") : rest;
    };

    // The score of each document, from its length and its counts of the terms.
    const bm25 = documents => {
        const usual = sum(documents.map(({length}) => length)) / documents.length;
        const rarities = documents[0].counts.map((_, at) => {
            const having = documents.filter(({counts}) => counts[at]).length;
            return Math.log(1 + (documents.length - having + 0.5) / (having + 0.5));
        });
        return documents.map(({counts, length}) =>
            sum(counts.map((n, at) => rarities[at] * n / (n + K1 * (1 - B + B * length / usual)))));
    };

    // Results in Sphinx's form, the best first. A page scores its best section, and half of its second.
    const ranked = query => {
        const wanted = terms(query);
        const scores = bm25(SECTIONS.map(section => {
            const text = terms(section.text), heading = terms(section.heading);
            const counts = wanted.map(term => count(term, text) + HEADING * count(term, heading));
            return {length: text.length, counts};
        }));
        const byScore = (one, other) => other.score - one.score;
        const found = SECTIONS.map((section, at) => ({...section, score: scores[at]})).filter(({score}) => score).sort(byScore);
        return [...new Set(found.map(({page}) => page))]
            .map(page => found.filter(section => section.page === page))
            .map(([best, second]) => ({...best, score: best.score + (second?.score ?? 0) / 2}))
            .sort(byScore)
            .map(({page, title, heading, anchor, text, score}) => [
                page, escaped(title === heading ? title : `${title} > ${heading}`), `#${anchor}`,
                escaped(excerpt(text, wanted) || heading), score, page,
            ]);
    };

    // Sphinx still finds a function by its name, and parts of words. It shows a list from its end.
    document.addEventListener("DOMContentLoaded", () => {
        const bySphinx = Search._performSearch;
        Search._performSearch = (query, ...parsed) => {
            const found = bySphinx(query, ...parsed);
            const named = found.filter(([, , anchor]) => anchor.startsWith("#shorth.") && anchor.endsWith(`.${query.trim()}`));
            const ours = [...named.slice(-1), ...ranked(query)];
            return ours.length ? ours.reverse() : found;
        };
    });
})();
