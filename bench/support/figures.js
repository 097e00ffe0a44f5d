export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** One figure of each round. */
export const of = (rounds, figure) => rounds.map((round) => round[figure]);

/** The median of each round's own ratio, which a slow spell of the machine moves least. */
export const ratio = (rounds, base, figure) =>
  median(rounds.map((round, index) => round[figure] / base[index][figure]));

export const whole = (value) => Math.round(value).toLocaleString('en');

/** The median, and the lowest and highest in brackets. */
export function spread(values) {
  return `${whole(median(values))} (${whole(Math.min(...values))}–${whole(Math.max(...values))})`;
}

export function table(head, rows) {
  return [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');
}

/** A row for `targets`. A figure is rounded towards failing, so a miss never looks like a hit. */
export function atLeast(what, target, ratios) {
  const shown = ratios.map((ratio) => `${(Math.floor(ratio * 100) / 100).toFixed(2)}×`);
  return [what, `≥ ${target}×`, shown.join(' / '), ratios.every((ratio) => ratio >= target)];
}

export function atMost(what, target, values, unit) {
  const shown = values.map((value) => (Math.ceil(value * 100) / 100).toFixed(target < 5 ? 2 : 1));
  return [what, `≤ ${target} ${unit}`, shown.join(' / '), values.every((value) => value <= target)];
}

/** A block that is printed, and kept out of the docs. */
export function targets(rows) {
  const verdicts = rows.map(([what, target, got, met]) => [
    what,
    target,
    got,
    met ? 'met' : '**missed**',
  ]);
  return { unpublished: table(['what', 'target', 'measured', ''], verdicts) };
}
