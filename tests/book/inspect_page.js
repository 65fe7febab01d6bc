// The faults of one rendered page. Everything folded is opened first.
async () => {
    const article = document.querySelector("article");
    const all = selector => [...article.querySelectorAll(selector)];
    const frame = node => node.getBoundingClientRect();
    if (document.querySelector(".math")) await window.MathJax?.startup?.promise;
    all("details").forEach(details => details.open = true);
    const page = frame(article);  // a layout, which starts to load any further fonts
    await document.fonts.ready;
    const wide = innerWidth >= 1300;
    const faults = [];
    const report = (kind, nodes) => nodes.forEach(node => faults.push(
        `${kind}: ${(node.alt || node.textContent).trim().slice(0, 60)}`));

    const scroller = node => {
        for (let box = node; box !== article; box = box.parentElement)
            if (box.scrollWidth > box.clientWidth + 1 && getComputedStyle(box).overflowX !== "visible")
                return box;
    };
    const clipped = node => scroller(node) || frame(node).right > page.right + 1;
    // Whether some part stays hidden, however the reader scrolls.
    const cutOff = node => {
        let {left, right, top, bottom} = frame(node);
        for (let box = node.parentElement; box !== article; box = box.parentElement) {
            const style = getComputedStyle(box);
            if (style.overflowX === "visible" || style.display === "inline") continue;
            const edges = frame(box);
            const travel = /auto|scroll/.test(style.overflowX) ? box.scrollWidth - box.clientWidth : 0;
            if (left < edges.left - 1 || right > edges.right + travel + 1) return true;
            if (top < edges.top - 1 || bottom > edges.bottom + 1) return true;
            right = Math.min(right, edges.right);
        }
        return left < page.left - 1 || right > page.right + 1;
    };
    // The matches of a pattern in a node's text that are drawn on more than one line.
    const split = (node, pattern) => {
        const texts = document.createTreeWalker(node, NodeFilter.SHOW_TEXT), range = new Range(), found = [];
        while (texts.nextNode())
            for (const match of texts.currentNode.data.matchAll(pattern)) {
                range.setStart(texts.currentNode, match.index);
                range.setEnd(texts.currentNode, match.index + match[0].trimEnd().length);
                const [first, ...rest] = range.getClientRects();
                if (rest.some(part => part.top > first.top + first.height / 2)) found.push({textContent: match[0]});
            }
        return found;
    };

    const formulas = all("mjx-math").map(math => Object.assign(math, {alt: math.nextSibling?.textContent}));
    const outputs = all(".cell_output pre"), printed = all(".cell_output pre, .cell_output pre > *");
    report("clipped code", all("pre").filter(pre => !outputs.includes(pre) && clipped(pre)));
    report("cut-off formula", formulas.filter(cutOff));
    // A sentence may wrap. A line that is spaced into columns may not.
    report("wrapped output", outputs.flatMap(pre => split(pre, /^.*  .*$/gm)));
    report("broken word", all("th, td:first-child").flatMap(cell => split(cell, /[\p{L}\d]{2,}/gu)));
    if (wide) {
        report("clipped table", all("table").filter(clipped));
        report("clipped formula", formulas.filter(clipped));
        report("clipped output", printed.filter(clipped));
    } else {
        report("no sign of scrolling", [...formulas, ...printed, ...all("table")].filter(node => {
            const box = scroller(node);
            const hidesIt = node.matches("table") && getComputedStyle(node).mixBlendMode === "normal";
            return box && (hidesIt || !getComputedStyle(box).backgroundAttachment.includes("local"));
        }));
        report("row labels out of view", all("table").filter(table => {
            const box = scroller(table);
            if (!box) return clipped(table);
            box.scrollLeft = box.scrollWidth;
            const label = frame(table.querySelector("tbody tr:not(.group) > *"));
            box.scrollLeft = 0;
            return label.left < frame(box).left - 1 || label.width > 0.6 * frame(box).width;
        }));
    }

    // In reading order, a figure's caption comes next after it, and a table's just before it.
    const blocks = all("img, table, .caption, p, h2, h3")
        .filter(node => !node.parentElement.closest("table, .caption") && !node.matches("p:has(img)"));
    const captions = (node, pattern) => node?.matches(".caption") && pattern.test(node.textContent.trim());
    report("uncaptioned figure", blocks.filter(
        (node, at) => node.matches("img") && !captions(blocks[at + 1], /^Figure \d+\. \S/)));
    report("uncaptioned table", blocks.filter(
        (node, at) => node.matches("table") && !captions(blocks[at - 1], /^(\S+ )?Table \d/)));

    // A page numbers its own figures and tables from 1, and the text introduces each.
    const count = {Figure: 0, Table: 0};
    let before = "";
    for (const node of blocks) {
        const text = node.textContent.replace(/\s+/g, " ").trim();
        const [label, kind, number] = node.matches(".caption") && text.match(/^(Figure|Table) (\d+)(?=\. )/) || [];
        if (node.matches("p")) before += ` ${text}`;
        if (label && +number !== ++count[kind]) report("misnumbered", [node]);
        if (label && !new RegExp(`${label}\\b`).test(before)) report("not introduced", [node]);
    }

    const prose = article.cloneNode(true);
    prose.querySelectorAll("pre, code, .math, dt.sig").forEach(node => node.remove());
    (prose.textContent.match(/.{0,20}(\$|\\[a-z]{2}|\{[a-z:]+\}|\bnan\b|\*\*).{0,20}/g) || [])
        .forEach(text => faults.push(`unrendered markup: ${text}`));
    report("unrendered formula", all(".math").filter(math => !math.querySelector("mjx-math")?.offsetWidth));
    if (formulas.length && ![...document.fonts].some(font => /^MJX/.test(font.family) && font.status === "loaded"))
        faults.push("unrendered formula: its fonts are missing");
    report("faulty formula", all("merror, mtext[mathcolor=red]"));  // red is an unknown command
    report("missing or undescribed image", all("img").filter(
        image => !image.naturalWidth || image.alt.length < 30 || /\.png$/.test(image.alt)));
    if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
    return faults;
}
