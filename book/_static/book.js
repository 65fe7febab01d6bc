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

// A tap opens a figure over the page, large enough to read, and centred on the point that was tapped.
const enlarge = (figure, across = 0.5, down = 0.5) => {
    const view = document.body.appendChild(document.createElement("dialog"));
    view.className = "enlarged";
    view.ariaLabel = "Enlarged figure";
    const large = Object.assign(new Image(), {src: figure.src, alt: figure.alt});
    large.style.aspectRatio = `${figure.naturalWidth} / ${figure.naturalHeight}`;
    view.append(Object.assign(document.createElement("button"), {textContent: "Close"}), large);
    view.addEventListener("click", () => view.close());
    view.addEventListener("close", () => view.remove());
    view.showModal();
    view.scrollTo(across * large.width - view.clientWidth / 2, down * large.height - view.clientHeight / 2);
};
addEventListener("DOMContentLoaded", () => document.querySelectorAll(".bd-article img:not(a img)").forEach(figure => {
    figure.tabIndex = 0;
    figure.addEventListener("click", event => enlarge(figure, event.offsetX / figure.width, event.offsetY / figure.height));
    figure.addEventListener("keydown", event => {
        if (event.key !== "Enter") return;
        event.preventDefault();  // or the same key would press the button that closes it
        enlarge(figure);
    });
}));
