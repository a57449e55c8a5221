//! Messages on standard input and output.
//!
//! `lsp_server`'s own connection ends at the first message that it cannot parse. This reader reports
//! such a message, and goes on from the next header.

use crate::source::MAX_SOURCE;
use lsp_server::{ErrorCode, Message};
use serde_json::{Value as Json, json};
use std::io::{self, BufRead, Read, Write};
use std::sync::mpsc::{self, Receiver};

/// JSON may spell each byte of the largest source as an escape of six bytes.
const LONGEST_BODY: usize = 7 * MAX_SOURCE;
/// A longer line is no header, and is skipped in pieces.
const LONGEST_LINE: u64 = 1 << 20;
const LENGTH_HEADER: &[u8] = b"content-length:";

/// What came in place of a message.
pub(super) struct Malformed {
    /// Null if it could not be read.
    id: Json,
    code: ErrorCode,
    problem: String,
}

impl Malformed {
    fn unreadable(problem: impl ToString) -> Self {
        Self {
            id: Json::Null,
            code: ErrorCode::ParseError,
            problem: problem.to_string(),
        }
    }

    /// Sends the error. A `Message` cannot hold it, since its id may be null.
    pub fn report(&self) -> io::Result<()> {
        let error = json!({ "code": self.code as i32, "message": self.problem });
        let body = json!({ "jsonrpc": "2.0", "id": self.id, "error": error }).to_string();
        let mut output = io::stdout().lock();
        write!(output, "Content-Length: {}\r\n\r\n{body}", body.len())?;
        output.flush()
    }
}

pub(super) fn send(message: &Message) -> io::Result<()> {
    message.write(&mut io::stdout().lock())
}

/// Reads on another thread until the input ends, so the editor is never kept waiting to write.
pub(super) fn listen() -> Receiver<Result<Message, Malformed>> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let mut input = io::stdin().lock();
        while let Some(body) = read_frame(&mut input)
            && sender.send(body.and_then(parse)).is_ok()
        {}
    });
    receiver
}

/// The next message's body, or `None` at the end of the input.
fn read_frame(input: &mut impl BufRead) -> Option<Result<Vec<u8>, Malformed>> {
    let (mut length, mut has_started) = (None, false);
    loop {
        let mut line = Vec::new();
        let read = input.take(LONGEST_LINE).read_until(b'\n', &mut line);
        read.ok().filter(|&count| count > 0)?;
        line.make_ascii_lowercase();
        // What is left of a malformed message runs into the next header, with no line end between.
        if let Some(start) = memchr::memmem::rfind(&line, LENGTH_HEADER) {
            let digits = String::from_utf8_lossy(&line[start + LENGTH_HEADER.len()..]);
            length = digits.trim().parse::<usize>().ok();
        }
        match line.trim_ascii().is_empty() {
            true if has_started => break,
            is_blank => has_started = !is_blank,
        }
    }
    let Some(length) = length.filter(|&length| length <= LONGEST_BODY) else {
        return Some(Err(Malformed::unreadable(format!(
            "a message needs a Content-Length header of at most {LONGEST_BODY}"
        ))));
    };
    let mut body = Vec::new();
    input.take(length as u64).read_to_end(&mut body).ok()?;
    (body.len() == length).then_some(Ok(body))
}

fn parse(mut body: Vec<u8>) -> Result<Message, Malformed> {
    replace_lone_surrogates(&mut body);
    let json: Json = serde_json::from_str(&String::from_utf8_lossy(&body))
        .map_err(|error| Malformed::unreadable(format!("the message is not JSON: {error}")))?;
    let id = json.get("id").cloned();
    let has = |member: &str| json.get(member).is_some();
    let message = match id {
        _ if !json.is_object() => Err("it is not an object".to_owned()),
        // The server waits for no response, and must not answer one, however malformed.
        _ if !has("method") && (has("result") || has("error")) => {
            return Ok(lsp_server::Response::new_ok(0.into(), ()).into());
        }
        Some(_) => serde_json::from_value(json)
            .map(Message::Request)
            .map_err(|error| error.to_string()),
        None => serde_json::from_value(json)
            .map(Message::Notification)
            .map_err(|error| error.to_string()),
    };
    message.map_err(|problem| Malformed {
        id: id
            .filter(|id| id.is_number() || id.is_string())
            .unwrap_or_default(),
        code: ErrorCode::InvalidRequest,
        problem: format!("the message is not a request or a notification: {problem}"),
    })
}

/// An editor's text may hold half of a surrogate pair, which a Rust string cannot. U+FFFD takes its
/// place, and is as long in every encoding, so the positions after it stay right.
fn replace_lone_surrogates(body: &mut [u8]) {
    let unit = |body: &[u8], at: usize| {
        let digits = body.get(at..at + 6)?.strip_prefix(b"\\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    let mut at = 0;
    while let Some(skipped) = body
        .get(at..)
        .and_then(|rest| memchr::memchr2(b'\\', 0xED, rest))
    {
        at += skipped;
        at += match (&body[at..], unit(body, at), unit(body, at + 6)) {
            // A surrogate that was encoded as if it were a character.
            ([0xED, 0xA0..=0xBF, 0x80..=0xBF, ..], ..) => {
                body[at..at + 3].copy_from_slice("\u{FFFD}".as_bytes());
                3
            }
            ([0xED, ..], ..) => 1,
            (_, Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => 12,
            (_, Some(0xD800..=0xDFFF), _) => {
                body[at..at + 6].copy_from_slice(b"\\uFFFD");
                6
            }
            _ => 2,
        };
    }
}
