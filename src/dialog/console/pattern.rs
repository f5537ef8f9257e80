//! What a console can wait for.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use memchr::memmem::Finder;

#[cfg(feature = "regex")]
use super::regex::Regex;

type Matcher = dyn Fn(&[u8], usize) -> Option<Range<usize>> + Send + Sync;

/// Something to wait for: a literal, a regular expression or a matcher of your own.
///
/// Strings and byte strings convert to literals, so you need to name this type only for the other
/// two. A clone is cheap.
///
/// # Examples
///
/// Mixing kinds of patterns:
///
/// ```
/// use stopbit::dialog::{Console, Pattern};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> std::io::Result<()> {
/// # let port = tokio::io::join(&b"booting\xfe"[..], tokio::io::sink());
/// # let limit = std::time::Duration::from_secs(30);
/// let not_ascii = Pattern::matcher(|input, new| {
///     let at = new + input[new..].iter().position(|byte| !byte.is_ascii())?;
///     Some(at..at + 1)
/// });
/// let found = Console::new(port).expect(["login: ".into(), not_ascii], limit).await?;
/// assert_eq!((found.index, &found.before[..]), (1, &b"booting"[..]));
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Pattern(pub(super) Arc<Kind>);

#[allow(clippy::large_enum_variant, reason = "it is only ever behind an `Arc`")]
pub(super) enum Kind {
    Literal(Finder<'static>),
    Matcher(Box<Matcher>),
    #[cfg(feature = "regex")]
    Regex(Regex),
}

impl Pattern {
    /// Makes a pattern of a function that returns where its first match is.
    ///
    /// It is called as `matcher(input, new)` whenever there is more to search. It has already been
    /// shown `input[..new]` and found nothing there. To keep the search linear, look back from
    /// `new` no further than a match can be long.
    pub fn matcher(
        matcher: impl Fn(&[u8], usize) -> Option<Range<usize>> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Kind::Matcher(Box::new(matcher))))
    }

    /// Compiles a regular expression, in the syntax of the `regex` crate but over bytes: `.` is any
    /// byte but LF, and classes such as `\w` are ASCII.
    ///
    /// **It matches as soon as it can**, so that the result does not depend on how the input is
    /// split into reads. `\d+` therefore takes one digit; write `(\d+)\r` to take them all. `^` is
    /// the start of the unread input, and `$` the end of what has arrived so far.
    ///
    /// # Errors
    ///
    /// `InvalidInput` if the expression is malformed or too large.
    ///
    /// # Examples
    ///
    /// Picking a number out of a line:
    ///
    /// ```
    /// use stopbit::dialog::{Console, Pattern};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> std::io::Result<()> {
    /// # let port = tokio::io::join(&b"U-Boot\r\nDRAM:  128 MiB\r\n"[..], tokio::io::sink());
    /// # let limit = std::time::Duration::from_secs(30);
    /// let memory = Pattern::regex(r"DRAM: +(\d+) MiB")?;
    /// let found = Console::new(port).expect([&memory], limit).await?;
    /// assert_eq!(found.group(1).unwrap(), "128");
    /// # Ok(())
    /// # }
    /// ```
    #[cfg(feature = "regex")]
    pub fn regex(expression: &str) -> std::io::Result<Self> {
        Ok(Self(Arc::new(Kind::Regex(Regex::new(expression)?))))
    }

    fn literal(bytes: &[u8]) -> Self {
        Self(Arc::new(Kind::Literal(Finder::new(bytes).into_owned())))
    }

    /// Whether the two are known to match the same input.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        match (&*self.0, &*other.0) {
            (Kind::Literal(one), Kind::Literal(other)) => one.needle() == other.needle(),
            _ => Arc::ptr_eq(&self.0, &other.0),
        }
    }
}

impl<T: AsRef<[u8]> + ?Sized> From<&T> for Pattern {
    fn from(literal: &T) -> Self {
        Self::literal(literal.as_ref())
    }
}

impl From<String> for Pattern {
    fn from(literal: String) -> Self {
        Self::literal(literal.as_bytes())
    }
}

impl From<Vec<u8>> for Pattern {
    fn from(literal: Vec<u8>) -> Self {
        Self::literal(&literal)
    }
}

impl From<&Pattern> for Pattern {
    fn from(pattern: &Pattern) -> Self {
        pattern.clone()
    }
}

impl fmt::Debug for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Kind::Literal(finder) => write!(f, "\"{}\"", finder.needle().escape_ascii()),
            Kind::Matcher(_) => f.write_str("a matcher"),
            #[cfg(feature = "regex")]
            Kind::Regex(regex) => write!(f, "/{}/", regex.expression()),
        }
    }
}
