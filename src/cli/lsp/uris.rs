//! `file:` URIs, to and from paths.

use crate::cli::project::normal;
use lsp_types::Uri;
use std::path::{Path, PathBuf};

/// `None` for a document that is no file of this machine's.
pub(super) fn path_of(uri: &Uri) -> Option<PathBuf> {
    let bytes = path_bytes(uri, cfg!(windows))?;
    #[cfg(unix)]
    let path: std::ffi::OsString = std::os::unix::ffi::OsStringExt::from_vec(bytes);
    #[cfg(not(unix))]
    let path = String::from_utf8(bytes).ok()?;
    Some(normal(Path::new(&path)))
}

/// The path must be absolute.
pub(super) fn uri_of(path: &Path) -> Option<Uri> {
    let text = uri_text(path.as_os_str().as_encoded_bytes(), cfg!(windows));
    text.parse().ok()
}

fn path_bytes(uri: &Uri, is_windows: bool) -> Option<Vec<u8>> {
    uri.scheme().filter(|scheme| scheme.eq_lowercase("file"))?;
    let path = unescaped(uri.path().as_str());
    let host = uri.authority().map(|host| unescaped(host.as_str()));
    let host = host.filter(|host| !host.is_empty() && !host.eq_ignore_ascii_case(b"localhost"));
    let has_drive = |path: &[u8]| matches!(path, [b'a'..=b'z' | b'A'..=b'Z', b':', ..]);
    let path = match (host, &path[..]) {
        (None, [b'/', rest @ ..]) if is_windows && has_drive(rest) => rest.to_vec(),
        (None, [b'/', ..]) => path,
        (None, rest) if is_windows && has_drive(rest) => path,
        (Some(drive), _) if is_windows && has_drive(&drive) => [drive, path].concat(),
        (Some(host), _) if is_windows => [b"//".to_vec(), host, path].concat(),
        // Only Windows has paths to other machines.
        _ => return None,
    };
    let separator = if is_windows { b'\\' } else { b'/' };
    let native = |byte: u8| if byte == b'/' { separator } else { byte };
    Some(path.into_iter().map(native).collect())
}

fn uri_text(path: &[u8], is_windows: bool) -> String {
    // A resolved path on Windows starts with `\\?\`.
    let share = path.strip_prefix(br"\\?\UNC\");
    let (start, rest) = match (share, path.strip_prefix(br"\\?\")) {
        _ if !is_windows => ("file://", path),
        (Some(share), _) => ("file://", share),
        (_, Some(local)) => ("file:///", local),
        _ if let Some(share) = path.strip_prefix(br"\\") => ("file://", share),
        _ => ("file:///", path),
    };
    let mut uri = start.to_owned();
    for &byte in rest {
        let byte = if is_windows && byte == b'\\' {
            b'/'
        } else {
            byte
        };
        push(&mut uri, byte, b"/-._~:");
    }
    uri
}

/// Adds a byte, with an escape unless it is a letter, a digit or one of `plain`.
fn push(uri: &mut String, byte: u8, plain: &[u8]) {
    match byte.is_ascii_alphanumeric() || plain.contains(&byte) {
        true => uri.push(byte.into()),
        false => *uri += &format!("%{byte:02X}"),
    }
}

/// The byte that an escape at the start of the text stands for.
fn escape_at(text: &[u8]) -> Option<u8> {
    let &[b'%', high, low, ..] = text else {
        return None;
    };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    Some((digit(high)? * 16 + digit(low)?) as u8)
}

fn unescaped(text: &str) -> Vec<u8> {
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::new());
    while let Some(&first) = rest.first() {
        let (byte, length) = escape_at(rest).map_or((first, 1), |byte| (byte, 3));
        bytes.push(byte);
        rest = &rest[length..];
    }
    bytes
}

/// Escapes the characters that a URI's path may not hold. The escapes that it has stay.
pub(super) fn escaped(uri: &str) -> String {
    let mut valid = String::new();
    for (at, byte) in uri.bytes().enumerate() {
        match escape_at(&uri.as_bytes()[at..]) {
            Some(_) => valid.push('%'),
            None => push(&mut valid, byte, b"/-._~:@!$&'()*+,;="),
        }
    }
    valid
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(uri: &str, is_windows: bool) -> Option<String> {
        let bytes = path_bytes(&escaped(uri).parse().unwrap(), is_windows)?;
        Some(String::from_utf8(bytes).unwrap())
    }

    #[test]
    fn each_spelling_of_a_file_uri_gives_its_path() {
        for (uri, unix, windows) in [
            ("file:///a/b%20c", Some("/a/b c"), Some(r"\a\b c")),
            ("file:/a/[é] 5%", Some("/a/[é] 5%"), Some(r"\a\[é] 5%")),
            ("FILE://localhost/a", Some("/a"), Some(r"\a")),
            ("file:///c%3A/a", Some("/c:/a"), Some(r"c:\a")),
            ("file:/C:/a", Some("/C:/a"), Some(r"C:\a")),
            ("file:C:/a", None, Some(r"C:\a")),
            ("file://C:/a", None, Some(r"C:\a")),
            ("file://wsl%24/share/a", None, Some(r"\\wsl$\share\a")),
            (
                "file:////host/share/a",
                Some("//host/share/a"),
                Some(r"\\host\share\a"),
            ),
            ("untitled:/a", None, None),
        ] {
            assert_eq!(path(uri, false).as_deref(), unix, "{uri}");
            assert_eq!(path(uri, true).as_deref(), windows, "{uri}");
        }
    }

    #[test]
    fn a_windows_path_has_its_drive_after_the_host_and_its_server_as_the_host() {
        for (path, uri) in [
            (r"C:\a b", "file:///C:/a%20b"),
            (r"\\?\C:\a", "file:///C:/a"),
            (r"\\host\share\a", "file://host/share/a"),
            (r"\\?\UNC\host\share\a", "file://host/share/a"),
        ] {
            assert_eq!(uri_text(path.as_bytes(), true), uri);
        }
    }
}
