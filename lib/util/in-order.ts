// The one ordered window: several items under way at once, and their results in the items' order.
import { deferred } from './async.js';

/**
 * Works on several items at once, and gives each result as soon as it and all before it are there,
 * even while `items` is silent. A failure, of the work or of `items`, is thrown when its turn comes.
 * However it ends, no work is under way by then, and `items` has been closed.
 *
 * @param atOnce - How many items may be in the window. One leaves it when the next is asked for.
 */
export async function* inOrder<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  atOnce: number | (() => number),
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const source =
    Symbol.asyncIterator in items ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();
  const window: Promise<Result>[] = [];
  const hasRoom = () => window.length < (typeof atOnce === 'number' ? atOnce : atOnce());
  const state = { isFilling: false, isOver: false };
  let wake: (() => void) | undefined;

  function add(result: Promise<Result>): void {
    result.catch(() => undefined);
    window.push(result);
    wake?.();
  }

  async function fill(): Promise<void> {
    state.isFilling = true;
    try {
      while (hasRoom()) {
        const next = await source.next();
        if (next.done) state.isOver = true;
        if (next.done || state.isOver) break;
        add(work(next.value));
      }
    } catch (error) {
      state.isOver = true;
      const failure = deferred<never>();
      failure.reject(error);
      add(failure.promise);
    }
    state.isFilling = false;
    wake?.();
  }

  try {
    while (window.length > 0 || !state.isOver) {
      if (!state.isFilling && !state.isOver) void fill();
      const [oldest] = window;
      if (oldest) {
        yield await oldest;
        void window.shift();
      } else await new Promise<void>((resolve) => (wake = resolve));
    }
  } finally {
    state.isOver = true;
    await Promise.allSettled(window);
    await source.return?.();
  }
}
