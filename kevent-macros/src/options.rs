//! The comma-separated options that all attributes take, and the errors that they share.

use proc_macro2::{Ident, TokenStream, TokenTree};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::{Error, Meta, Path, Result, Token, parse_quote};

/// Spellings from K-Event and from other event buses, as [`plain`] leaves them.
const ALIASES: &[(&str, &str)] = &[
    ("exclusivelistenerprocessing", "exclusive"),
    ("ignoresticky", "ignore_sticky_events"),
    ("sticky", "ignore_sticky_events"),
    ("order", "priority"),
    ("condition", "filter"),
    ("extends", "parent"),
    ("cancellable", "cancelled"),
];

/// Options whose values add up.
const REPEATABLE: &[&str] = &["set"];

/// Calls `option` after each option's name, to parse the rest of it. `known` are the legal names.
/// Those in `misplaced` reach `option` too, so that it can say where they belong.
///
/// A faulty option is skipped, so that the others still count and no further errors follow.
pub(crate) fn parse(
    tokens: TokenStream,
    [known, misplaced]: [&[&str]; 2],
    errors: &mut Vec<Error>,
    mut option: impl FnMut(Ident, ParseStream<'_>) -> Result<()>,
) {
    let mut seen = Vec::new();
    let mut one = |input: ParseStream<'_>| {
        let name = input.call(Ident::parse_any).map_err(|error| {
            Error::new(error.span(), format!("expected an option: {}", listed(known)))
        })?;
        if !known.iter().chain(misplaced).any(|known| name == known) {
            return Err(unknown(&name, known));
        }
        if seen.contains(&name) && !REPEATABLE.iter().any(|it| name == it) {
            return Err(Error::new(name.span(), format!("`{name}` is given twice: keep one")));
        }
        seen.push(name.clone());
        option(name.clone(), input)?;
        if input.is_empty() || input.peek(Token![,]) {
            return Ok(());
        }
        Err(input.error(format!("expected `,` after the option `{name}`")))
    };
    let all = |input: ParseStream<'_>| {
        while !input.is_empty() {
            errors.extend(one(input).err());
            while !input.is_empty() && input.parse::<Option<Token![,]>>()?.is_none() {
                input.parse::<TokenTree>()?;
            }
        }
        Ok(())
    };
    if let (Err(error), true) = (all.parse2(tokens), errors.is_empty()) {
        errors.push(error);
    }
}

/// What stands between the parentheses of an attribute.
pub(crate) fn arguments(meta: &Meta) -> Result<TokenStream> {
    match meta {
        Meta::Path(_) => Ok(TokenStream::new()),
        Meta::List(list) => Ok(list.tokens.clone()),
        Meta::NameValue(_) => {
            let name = crate::types::spelled(meta.path());
            Err(Error::new_spanned(meta, format!("options go in parentheses: `#[{name}(..)]`")))
        }
    }
}

/// The `= value` of an option; `example` shows one.
pub(crate) fn value<T>(
    name: &Ident,
    input: ParseStream<'_>,
    example: &str,
    parse: fn(ParseStream<'_>) -> Result<T>,
) -> Result<T> {
    let expected = |span| Error::new(span, format!("expected a value like `{name} = {example}`"));
    input.parse::<Token![=]>().map_err(|_| expected(name.span()))?;
    let span = if input.is_empty() { name.span() } else { input.span() };
    parse(input).map_err(|_| expected(span))
}

/// A flag: bare, `= true` or `= false`.
pub(crate) fn flag(name: &Ident, input: ParseStream<'_>) -> Result<bool> {
    if input.parse::<Option<Token![=]>>()?.is_none() {
        return Ok(true);
    }
    input.parse().map(|literal: syn::LitBool| literal.value).map_err(|error| {
        let message =
            format!("`{name}` is a flag: write `{name}`, `{name} = true` or `{name} = false`");
        Error::new(error.span(), message)
    })
}

/// The value of `crate = path`.
pub(crate) fn api_path(name: &Ident, input: ParseStream<'_>) -> Result<Path> {
    value(name, input, "my_engine::kevent_api", Path::parse_mod_style)
}

pub(crate) fn default_api_path() -> Path {
    parse_quote!(::kevent_api)
}

fn unknown(name: &Ident, known: &[&str]) -> Error {
    let written = plain(&name.to_string());
    let alias = ALIASES.iter().find(|(alias, ours)| *alias == written && known.contains(ours));
    let nearest = known
        .iter()
        .map(|known| (distance(&written, &plain(known)), known))
        .min()
        .filter(|(distance, _)| *distance <= (written.len() / 3).max(1));
    let advice = match alias.map(|(_, ours)| ours).or(nearest.map(|(_, known)| known)) {
        Some(known) => format!("did you mean `{known}`?"),
        None => format!("here you can write {}", listed(known)),
    };
    Error::new(name.span(), format!("unknown option `{name}`: {advice}"))
}

fn listed(names: &[&str]) -> String {
    format!("`{}`", names.join("`, `"))
}

/// Makes `disallowSubtypes` and `DISALLOW_SUBTYPES` equal to `disallow_subtypes`.
fn plain(name: &str) -> String {
    name.replace('_', "").to_lowercase()
}

/// The Levenshtein distance.
fn distance(left: &str, right: &str) -> usize {
    let mut row: Vec<usize> = (0..=right.chars().count()).collect();
    for (i, left) in left.chars().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, right) in right.chars().enumerate() {
            let best = (diagonal + usize::from(left != right)).min(row[j] + 1).min(row[j + 1] + 1);
            diagonal = std::mem::replace(&mut row[j + 1], best);
        }
    }
    row[row.len() - 1]
}
