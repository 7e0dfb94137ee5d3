//! Questions about types as they are written.

use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::ToTokens;
use syn::{GenericArgument, PathArguments, PathSegment, Type};

/// Looks through parentheses, and through the invisible ones around a `$ty` of `macro_rules!`.
pub(crate) fn peel(ty: &Type) -> &Type {
    match ty {
        Type::Group(inner) => peel(&inner.elem),
        Type::Paren(inner) => peel(&inner.elem),
        _ => ty,
    }
}

pub(crate) fn last_segment(ty: &Type) -> Option<&PathSegment> {
    match peel(ty) {
        Type::Path(ty) => ty.path.segments.last(),
        _ => None,
    }
}

pub(crate) fn is_named(ty: &Type, name: &str) -> bool {
    last_segment(ty).is_some_and(|segment| segment.ident == name)
}

pub(crate) fn is_dyn(ty: &Type) -> bool {
    matches!(peel(ty), Type::TraitObject(_))
}

pub(crate) fn arguments(segment: &PathSegment) -> impl Iterator<Item = &GenericArgument> {
    match &segment.arguments {
        PathArguments::AngleBracketed(list) => Some(list.args.iter()),
        _ => None,
    }
    .into_iter()
    .flatten()
}

/// Whether any identifier in `tokens`, at any depth, passes `test`.
pub(crate) fn mentions(tokens: &impl ToTokens, test: &impl Fn(&Ident) -> bool) -> bool {
    tokens.to_token_stream().into_iter().any(|token| match token {
        TokenTree::Group(group) => mentions(&group.stream(), test),
        TokenTree::Ident(ident) => test(&ident),
        _ => false,
    })
}

/// Whether a lifetime is written in `ty`, or implied by a `&` or a `dyn`.
pub(crate) fn has_lifetime(ty: &Type) -> bool {
    ty.to_token_stream().to_string().contains(['\'', '&']) || mentions(ty, &|ident| ident == "dyn")
}

/// `ty` with a method's `lifetimes` replaced by `'static`, so it can be named outside the method.
pub(crate) fn outside_method(ty: &impl ToTokens, lifetimes: &[Ident]) -> TokenStream {
    let mut after_quote = false;
    let replace = |token| {
        let is_quote = matches!(&token, TokenTree::Punct(punct) if punct.as_char() == '\'');
        match (token, std::mem::replace(&mut after_quote, is_quote)) {
            (TokenTree::Ident(name), true) if name == "_" || lifetimes.contains(&name) => {
                Ident::new("static", name.span()).into()
            }
            (TokenTree::Group(old), _) => {
                let mut new = Group::new(old.delimiter(), outside_method(&old.stream(), lifetimes));
                new.set_span(old.span());
                new.into()
            }
            (token, _) => token,
        }
    };
    ty.to_token_stream().into_iter().map(replace).collect()
}

/// Source text for a message, without the spaces that printing tokens adds.
pub(crate) fn spelled(tokens: &impl ToTokens) -> String {
    let text = tokens.to_token_stream().to_string();
    [(" :: ", "::"), (" <", "<"), ("< ", "<"), (" >", ">"), (" ,", ","), ("& ", "&")]
        .iter()
        .fold(text, |text, (spaced, tight)| text.replace(spaced, tight))
}
