export function element<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (found instanceof type) return found;
  throw new TypeError(`The page has no ${type.name} with the id "${id}".`);
}

/** The only way in which a user's words reach the page, so they are never read as markup. */
export function setText(id: string, text: string): void {
  const node = element(id, HTMLElement);
  // A screen reader would read out even the same text again.
  if (node.textContent !== text) node.textContent = text;
}

export type Tone = 'busy' | 'good' | 'bad' | 'paused' | 'warning' | 'plain';

/** Shows a message in the page's live region, which screen readers announce. */
export function announce(tone: Tone, title: string, detail = ''): void {
  const status = element('status', HTMLElement);
  const before = status.textContent;
  status.dataset.tone = tone;
  setText('status-title', title);
  setText('status-detail', detail);
  // The result is all that belongs to the message, such as the buttons that answer it.
  if (status.textContent !== before)
    status.closest('.result')?.scrollIntoView({ block: 'nearest' });
}

/** Otherwise the second click downloads again, or presses the "Pause" that "Install" has become. */
export function ignoreSecondClicks(): void {
  function ignore(event: MouseEvent): void {
    if (event.detail < 2 || !(event.target as Element).closest('a, button')) return;
    event.preventDefault();
    event.stopPropagation();
  }
  document.addEventListener('click', ignore, { capture: true });
}

export function reasonOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A GET request, which throws what a person can act on. */
export async function get(url: string): Promise<Response> {
  const response = await fetch(url).catch((cause: unknown) => {
    throw new Error('The server did not answer. Check the connection and try again.', { cause });
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} bytes`;
  if (bytes < 2 ** 20) return `${(bytes / 1024).toFixed(1)} KiB`;
  if (bytes < 2 ** 30) return `${(bytes / 2 ** 20).toFixed(1)} MiB`;
  return `${(bytes / 2 ** 30).toFixed(1)} GiB`;
}
