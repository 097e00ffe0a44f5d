import type { Theme } from '../rules.js';
import { element, setText } from './dom.js';

/** Dresses the little window in a theme. */
export function showPreview({ name, version, colour }: Theme): void {
  const preview = element('preview', HTMLElement);
  // The style sheet registers --theme as a <color>, so it can hold nothing else.
  preview.style.setProperty('--theme', colour);
  preview.classList.remove('empty');
  setText('preview-name', name);
  setText('preview-version', `Version ${version}`);
}
