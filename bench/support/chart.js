import { whole } from './figures.js';

const [WIDTH, LABEL, BARS, ROW, TOP] = [760, 300, 400, 40, 48];
const COLOURS = { ours: ['#4338ca', '#a5b4fc'], others: ['#52525b', '#c4c4cc'] };

/** An SVG with two bars for each `{ name, isOurs, rates: [encrypt, decrypt] }`. */
export function chart(title, rows) {
  const scale = BARS / Math.max(...rows.flatMap(({ rates }) => rates));
  const marks = rows.flatMap(({ name, isOurs, rates }, index) => {
    const top = TOP + index * ROW;
    const bars = rates.map((rate, which) => {
      const [y, length] = [top + which * 15, Math.round(rate * scale)];
      const fill = COLOURS[isOurs ? 'ours' : 'others'][which];
      return (
        `<rect x="${LABEL}" y="${y}" width="${length}" height="14" fill="${fill}"/>` +
        `<text x="${LABEL + length + 6}" y="${y + 11}" font-size="11">${whole(rate)}</text>`
      );
    });
    return [`<text x="${LABEL - 10}" y="${top + 19}" text-anchor="end">${name}</text>`, ...bars];
  });
  const height = TOP + rows.length * ROW + 4;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13" fill="#18181b">`,
    `<title>${title}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    `<text x="${WIDTH / 2}" y="26" text-anchor="middle" font-weight="bold">${title}</text>`,
    ...marks,
    '</svg>\n',
  ].join('\n');
}
