// A view's query lives in the URL, as in #/search?text=alice, so that a link, Back and a reload all bring it back.

export function locate() {
  const [, view, search] = /^#?\/?([^?]*)\??(.*)$/s.exec(location.hash);
  return { view, query: Object.fromEntries(new URLSearchParams(search)) };
}

export function linkTo(view, query) {
  const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value)));
  return `#/${view}${search && "?"}${search}`;
}

// Gives the present view a query. Asking the same again adds nothing to the history.
export function go(query) {
  const link = linkTo(locate().view, query);
  if (link !== location.hash) history.pushState(null, "", link);
  dispatchEvent(new HashChangeEvent("hashchange"));
}

// Notes a query that changes with every key, and that Back should therefore skip.
export const amend = (query) => history.replaceState(null, "", linkTo(locate().view, query));
