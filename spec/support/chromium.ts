import { useBrowser } from './browsers.ts';

export { bundleWeb } from './browsers.ts';
export const useChromium = () => useBrowser('Chromium');
