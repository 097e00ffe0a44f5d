/**
 * Works on several items at once, and gives the results in the items' order. However it ends, no
 * work is under way by then, so no file is left open.
 */
export async function* inOrder<Item, Result>(
  items: Iterable<Item> | AsyncIterable<Item>,
  atOnce: number,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const underWay: Promise<Result>[] = [];
  try {
    for await (const item of items) {
      const result = work(item);
      // A failure is reported when its turn comes.
      result.catch(() => undefined);
      if (underWay.push(result) === atOnce) yield await (underWay.shift() ?? result);
    }
    for (let result; (result = underWay.shift());) yield await result;
  } finally {
    await Promise.allSettled(underWay);
  }
}
