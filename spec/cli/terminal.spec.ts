import { expect } from 'chai';
import { encrypt } from 'sealpack';
import { progressLine } from '../../lib/cli/terminal/progress-bar.ts';
import { needsTerminal, TEXT, useCommand } from '../support/command.ts';
import { flip, MiB, plaintext } from '../support/helpers.ts';
import { to } from '../support/keys.ts';

const CLEAR = '\r\x1b[K';
const REFUSAL = {
  status: 2,
  screen: 'sealpack: Binary output is not written to a terminal. Use -o FILE, or a pipe.\n',
};

describe('the command on a terminal', () => {
  needsTerminal();
  const { terminal, write } = useCommand();

  async function show(content, flags = '') {
    write('sealed', await encrypt(content, { to }));
    return terminal(`sealpack decrypt sealed --key server.key ${flags}`);
  }

  for (const flags of ['', '-o /dev/stdout', '-o /dev/tty', '-o /dev/stderr > /dev/null']) {
    it(`writes it text, but no package and no escape, with ${flags || 'no -o'}`, async () => {
      expect(await terminal(`sealpack encrypt in --to server.pub ${flags}`)).to.eql(REFUSAL);
      expect(await show('\x1b]0;title\x07', flags)).to.eql(REFUSAL);
      expect(await show(TEXT, flags)).to.eql({ status: 0, screen: TEXT });
    });
  }

  it('shows long text in any script, with tabs and CRLF', async () => {
    const { status, screen } = await show('東京\t🎨\r\n'.repeat(50_000));
    expect(status).to.equal(0);
    expect(screen === '東京\t🎨\n'.repeat(50_000), 'the text differs').to.equal(true);
  });

  for (const [what, content] of Object.entries({
    'bytes that are not UTF-8': Buffer.of(0xff, 0xd8, 0xff),
    'half a character at the end': Buffer.of(0xe6, 0x9d),
    'a carriage return that would hide text': 'pay 900\rpay 1',
  })) {
    it(`refuses to show ${what}`, async () => {
      expect(await show(content)).to.eql(REFUSAL);
    });
  }

  it('does not wait for a package to be typed', async () => {
    expect(await terminal('sealpack inspect')).to.eql({
      status: 2,
      screen: 'sealpack: Name the file to read, or pipe it in.\n',
    });
  });

  describe('draws a progress bar', () => {
    beforeEach(() => write('in', plaintext(2 * MiB)));
    const line = 'sealpack encrypt in -o /dev/null --to server.pub';

    it('with rate and time left, and takes it away at the end', async () => {
      const { status, screen } = await terminal(line);
      const [before, first, ...rest] = screen.split(CLEAR);
      expect(first).to.match(/^\[#+-+\] \d+% {2}.+ of 2\.0 MiB {2}.+B\/s {2}\d+:\d\d left$/);
      expect([status, before, rest.at(-1)]).to.eql([0, '', '']);
    });

    it('that fits a narrow window', async () => {
      const { screen } = await terminal(`stty cols 30; ${line}`);
      expect(screen.split(CLEAR)[1]).to.have.length(29);
    });

    it('that makes way for an error', async () => {
      write('damaged', flip(await encrypt(plaintext(2 * MiB), { to }), -1));
      const { screen } = await terminal('sealpack verify damaged --key server.key');
      expect(screen).to.include(`left${CLEAR}sealpack: `);
    });
  });
});

describe('the progress bar', () => {
  it('works out rate and time left', () => {
    expect(progressLine({ bytes: 256 * MiB, total: 1024 * MiB }, 22)).to.equal(
      '[#####---------------] 25%  256.0 MiB of 1.0 GiB  11.6 MiB/s  1:06 left',
    );
  });

  it('shows only bytes and rate where it cannot tell the time left', () => {
    expect(progressLine({ bytes: 3072, total: undefined }, 2)).to.equal('3.0 KiB  1.5 KiB/s');
    expect(progressLine({ bytes: 0, total: 9 }, 2)).to.equal('0 B  0 B/s');
  });
});
