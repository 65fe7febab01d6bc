// A link opens whatever folds hide its target.
const reveal = hash => {
    const target = document.getElementById(decodeURIComponent(hash.slice(1)));
    let opened = false;
    for (let fold; (fold = target?.closest("details:not([open])")); ) fold.open = opened = true;
    if (opened) target.scrollIntoView();
};
addEventListener("DOMContentLoaded", () => reveal(location.hash));
addEventListener("hashchange", () => reveal(location.hash));
// A second click on the same link changes no address.
addEventListener("click", event => {
    if (event.target.closest?.("a[href]")?.href === location.href) reveal(location.hash);
});

// Printed output mixes sentences, which should wrap, with columns, which must scroll instead.
const separate = pre => {
    const lines = pre.textContent.split(/(?<=\n)/);
    pre.replaceChildren();
    lines.forEach((line, at) => {
        const asLong = [lines[at - 1], lines[at + 1]].some(other => other?.length === line.length);
        const kind = line.includes("  ") || (asLong && !line.startsWith("Warning")) ? "columns" : "sentences";
        if (pre.lastChild?.className !== kind) pre.appendChild(document.createElement("span")).className = kind;
        pre.lastChild.append(line);
    });
    pre.normalize();
};
addEventListener("DOMContentLoaded", () => document.querySelectorAll(".cell_output pre").forEach(separate));

// Sphinx's own weights, which rank a page by its best word alone, and a point for each word in a result's title.
var Scorer = {
    objNameMatch: 11, objPartialMatch: 6, objPrio: {0: 15, 1: 5, 2: -5}, objPrioDefault: 0,
    title: 15, partialTitle: 7, term: 5, partialTerm: 2,
    score: ([, title, , , score]) => {
        const words = new URLSearchParams(location.search).get("q")?.toLowerCase().match(/\S+/g) ?? [];
        return score + words.filter(word => title.toLowerCase().includes(word)).length;
    },
};
