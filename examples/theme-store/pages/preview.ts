import type { Theme } from '../rules.js';
import { element, setText } from './dom.js';

/** Dresses the little window in a theme, or in none. */
export function showPreview(theme: Theme | null): void {
  const preview = element('preview', HTMLElement);
  // The style sheet registers --theme as a <color>, so it can hold nothing else.
  preview.style.setProperty('--theme', theme?.colour ?? null);
  preview.classList.toggle('empty', !theme);
  setText('preview-name', theme?.name ?? 'No theme yet');
  setText('preview-version', theme ? `Version ${theme.version}` : 'Get one from the maker');
}
