/** `npm run bench -- --quick`: small inputs and few rounds. It prints, and publishes nothing. */
export const isQuick = process.argv.includes('--quick');

/** A size or a count: `full` for published figures, `quick` for a first look. */
export const scaled = (full, quick) => (isQuick ? quick : full);
