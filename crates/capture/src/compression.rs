//! The three kinds of compression that Wireshark reads. A file may hold several streams in a row.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// Goes by the first bytes, since standard input has no name.
pub fn undo<'a>(mut input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic)?;
    let input = BufReader::new(Cursor::new(magic.clone()).chain(input));
    let foreign = |tool: &str| {
        io::Error::other(format!(
            "unpack it first, as in `{tool} -dc FILE | ecnctl rule test -`"
        ))
    };
    Ok(match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => Box::new(Zstd {
            input,
            frame: FrameDecoder::new(),
            failure: None,
        }),
        [0x04, 0x22, 0x4d, 0x18] => Box::new(Lz4(lz4_flex::frame::FrameDecoder::new(input))),
        [0xfd, b'7', b'z', b'X'] => return Err(foreign("xz")),
        [b'B', b'Z', b'h', _] => return Err(foreign("bzip2")),
        _ => Box::new(input),
    })
}

struct Lz4<R: Read>(lz4_flex::frame::FrameDecoder<R>);

impl<R: BufRead> Read for Lz4<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            // The decoder gives nothing at the end of each frame.
            let count = self.0.read(buffer)?;
            if count > 0 || buffer.is_empty() || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(count);
            }
        }
    }
}

struct Zstd<R> {
    input: R,
    frame: FrameDecoder,
    /// It is told once all before it has been read.
    failure: Option<FrameDecoderError>,
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        /// An empty last block and a checksum (RFC 8878 section 3.1.1).
        const END_OF_FRAME: &[u8] = &[1, 0, 0, 0, 0, 0, 0];
        let one_block = || BlockDecodingStrategy::UptoBlocks(1);
        while self.frame.can_collect() == 0 {
            if let Some(failure) = self.failure.take() {
                return Err(io::Error::other(failure));
            }
            if !self.frame.is_finished() {
                self.failure = self.frame.decode_blocks(&mut self.input, one_block()).err();
                if self.failure.is_some() {
                    // The decoder holds back a window of megabytes until its frame ends.
                    let _ = self.frame.decode_blocks(END_OF_FRAME, one_block());
                }
            } else if self.input.fill_buf()?.is_empty() {
                return Ok(0);
            } else {
                match self.frame.reset(&mut self.input) {
                    Err(FrameDecoderError::ReadFrameHeaderError(
                        ReadFrameHeaderError::SkipFrame { length, .. },
                    )) => {
                        io::copy(
                            &mut self.input.by_ref().take(length.into()),
                            &mut io::sink(),
                        )?;
                    }
                    other => other.map_err(io::Error::other)?,
                }
            }
        }
        self.frame.read(buffer)
    }
}
