// The page's address names what it shows, so that a reload or a bookmark brings that back.

export function readAddress() {
  const query = new URLSearchParams(location.hash.slice(1));
  return { job: query.get("job"), label: query.get("label"), painting: query.get("painting") };
}

export function writeAddress(names) {
  const query = String(new URLSearchParams(Object.entries(names).filter(([, value]) => value)));
  const hash = query && `#${query}`;
  if (hash !== location.hash) history.replaceState(null, "", location.pathname + location.search + hash);
}
