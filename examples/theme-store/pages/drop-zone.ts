/** Calls `onFile` with each file that is chosen in `input`, or dropped anywhere on the page. */
export function watchForFiles(
  input: HTMLInputElement,
  onFile: (file: File) => void,
  onWrongDrop: (reason: string) => void,
): void {
  const highlight = (isOn: boolean) => document.body.classList.toggle('dragging', isOn);

  input.addEventListener('change', () => {
    const file = input.files?.[0];
    // Otherwise choosing the same file again would not count as a change.
    input.value = '';
    if (file) onFile(file);
  });
  // The whole page listens: a drop beside the zone would make the browser leave for the file.
  document.addEventListener('dragover', (event) => {
    event.preventDefault();
    highlight(true);
  });
  document.addEventListener('dragleave', ({ relatedTarget }) => {
    if (!relatedTarget) highlight(false);
  });
  document.addEventListener('drop', (event) => {
    event.preventDefault();
    highlight(false);
    const items = [...(event.dataTransfer?.items ?? [])].filter(({ kind }) => kind === 'file');
    const file = items[0]?.getAsFile();
    if (items.length > 1) onWrongDrop(`Those are ${items.length} files. Drop one at a time.`);
    else if (items[0]?.webkitGetAsEntry()?.isDirectory) {
      onWrongDrop('That is a folder. Drop the .theme file that the maker gave you.');
    } else if (file) onFile(file);
  });
}
