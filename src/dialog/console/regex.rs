//! Regular expressions over input that is still arriving.
//!
//! An ordinary search would start again at the first byte after every read. Here a lazy DFA takes
//! each byte once and finds where the match ends. One ordinary search then finds the groups.

use std::ops::Range;

use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson;
use regex_automata::util::{start, syntax};
use regex_automata::{Input, meta};

use crate::Error;

pub(super) struct Regex {
    expression: String,
    dfa: DFA,
    groups: meta::Regex,
}

/// How far the DFA has come.
pub(super) struct Progress {
    cache: Cache,
    state: LazyStateID,
}

/// A lazy DFA fails only at a quit byte or a limit on clearing its cache.
const CANNOT_FAIL: &str = "the DFA has no quit bytes and never gives up";

impl Regex {
    pub(super) fn new(expression: &str) -> Result<Self, Error> {
        let refuse = |error: &dyn std::error::Error| {
            Error::invalid(error.source().unwrap_or(error).to_string())
                .during("compile the regular expression")
        };
        let syntax = syntax::Config::new().unicode(false).utf8(false);
        let groups = meta::Regex::builder()
            .syntax(syntax)
            .configure(meta::Config::new().utf8_empty(false))
            .build(expression)
            .map_err(|error| refuse(&error))?;
        let dfa = DFA::builder()
            .syntax(syntax)
            .thompson(thompson::Config::new().utf8(false))
            .build(expression)
            .map_err(|error| refuse(&error))?;
        Ok(Self { expression: expression.to_owned(), dfa, groups })
    }

    pub(super) fn expression(&self) -> &str {
        &self.expression
    }

    pub(super) fn start(&self) -> Progress {
        let mut cache = self.dfa.create_cache();
        let state = self.dfa.start_state(&mut cache, &start::Config::new()).expect(CANNOT_FAIL);
        Progress { cache, state }
    }

    /// Feeds `input[new..]` to the DFA, and returns where the first match to be complete ends.
    pub(super) fn find_end(&self, at: &mut Progress, input: &[u8], new: usize) -> Option<usize> {
        // The DFA reports a match one byte after its end.
        for (end, &byte) in (new..).zip(&input[new..]) {
            at.state = self.dfa.next_state(&mut at.cache, at.state, byte).expect(CANNOT_FAIL);
            if at.state.is_match() {
                return Some(end);
            }
        }
        // No byte follows a prompt, so ask what the end of the input would give. Without a match
        // that is the dead state, which is always cached, so `at.state` stays valid.
        let at_end = self.dfa.next_eoi_state(&mut at.cache, at.state).expect(CANNOT_FAIL);
        at_end.is_match().then_some(input.len())
    }

    /// Returns where each group is in the match that ends at `end`. The first is the whole match.
    pub(super) fn groups(&self, input: &[u8], end: usize) -> Vec<Option<Range<usize>>> {
        let mut captures = self.groups.create_captures();
        self.groups.captures(Input::new(input).range(..end), &mut captures);
        captures.iter().map(|span| span.map(|span| span.range())).collect()
    }
}
