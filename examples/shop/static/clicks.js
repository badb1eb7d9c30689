// Each slot is reported once: as followed at a click, or else when the page is left.
// A beacon outlives the page, so a link need not wait for it. It goes to the shop: the node's key stays there.
const unreported = new Set(document.querySelectorAll("a[data-report^='/']"));
const report = (link, followed) =>
  unreported.delete(link) && navigator.sendBeacon(`${link.dataset.report}&followed=${followed}`);

for (const link of unreported) {
  for (const type of ["click", "auxclick"]) link.addEventListener(type, (e) => e.button < 2 && report(link, true));
}
addEventListener("pagehide", () => unreported.forEach((link) => report(link, false)));
// The Back button may restore a page whose slots are closed.
addEventListener("pageshow", (event) => event.persisted && location.reload());
