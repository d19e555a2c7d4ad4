// The console's addresses: #/PAGE?QUERY, or #/PAGE/ID?QUERY with one request open above the page.

/** @returns {{ page: string, id: string, query: URLSearchParams }} */
export function readAddress(url = location.href) {
  const [, page, id, query] = new URL(url).hash.match(/^#?\/?([^/?]*)\/?([^/?]*)[^?]*\??(.*)/);
  return { page, id, query: new URLSearchParams(query) };
}

/**
 * @param {string} page
 * @param {URLSearchParams | Record<string, string>} [query]
 */
export function addressOf(page, query = {}, id = "") {
  const path = id ? `#/${page}/${encodeURIComponent(id)}` : `#/${page}`;
  // A query may hold colons as they are, and times are easier to read so.
  const text = String(new URLSearchParams(query)).replaceAll("%3A", ":");
  return text ? `${path}?${text}` : path;
}
