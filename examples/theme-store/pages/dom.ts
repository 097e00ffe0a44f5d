export function element<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (found instanceof type) return found;
  throw new TypeError(`The page has no ${type.name} with the id "${id}".`);
}

/** The only way in which a user's words reach the page, so they are never read as markup. */
export function setText(id: string, text: string): void {
  element(id, HTMLElement).textContent = text;
}

/** Shows a message in the page's live region, which screen readers announce. */
export function announce(
  tone: 'busy' | 'good' | 'bad' | 'paused' | 'plain',
  title: string,
  detail = '',
): void {
  element('status', HTMLElement).dataset.tone = tone;
  setText('status-title', title);
  setText('status-detail', detail);
}

export function reasonOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} bytes`;
  if (bytes < 2 ** 20) return `${(bytes / 1024).toFixed(1)} KiB`;
  if (bytes < 2 ** 30) return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
  return `${(bytes / 2 ** 30).toFixed(1)} GiB`;
}
