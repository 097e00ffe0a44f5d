/** Calls `onFile` with each file that is chosen in `input`, or dropped anywhere on the page. */
export function watchForFiles(input: HTMLInputElement, onFile: (file: File) => void): void {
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
    const file = event.dataTransfer?.files[0];
    if (file) onFile(file);
  });
}
