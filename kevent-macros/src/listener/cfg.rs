//! Attribute macros see `#[cfg]` and `#[cfg_attr]` unevaluated, so generated code repeats them.

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Attribute, Error, Meta};

/// Predicates that must all hold. As tokens, it is the attribute that says so.
#[derive(Clone, Default)]
pub(super) struct Condition(Vec<TokenStream>);

impl Condition {
    /// When an item with these attributes exists.
    pub fn of_item(attrs: &[Attribute]) -> Self {
        let predicate = |(applies, cfg): (Self, Meta)| {
            let (applies, cfg) = (applies.predicate(), cfg.require_list().ok()?.tokens.clone());
            Some(quote!(any(not(#applies), #cfg)))
        };
        Self(extract(&mut attrs.to_vec(), "cfg").into_iter().filter_map(predicate).collect())
    }

    /// When at least one of them holds; `None` if there are none.
    pub fn any<'a>(conditions: impl Iterator<Item = &'a Self>) -> Option<Self> {
        let conditions: Vec<_> = conditions.collect();
        if conditions.iter().any(|condition| condition.is_always()) {
            return Some(Self::default());
        }
        let predicates = conditions.iter().map(|condition| condition.predicate());
        (!conditions.is_empty()).then(|| Self(vec![quote!(any(#(#predicates),*))]))
    }

    pub fn and(&self, other: &Self) -> Self {
        Self([&self.0[..], &other.0].concat())
    }

    pub fn negated(&self) -> Self {
        let predicate = self.predicate();
        Self(vec![quote!(not(#predicate))])
    }

    pub fn is_always(&self) -> bool {
        self.0.is_empty()
    }

    fn predicate(&self) -> TokenStream {
        let predicates = &self.0;
        quote!(all(#(#predicates),*))
    }
}

impl ToTokens for Condition {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        if !self.is_always() {
            let predicate = self.predicate();
            tokens.extend(quote!(#[cfg(#predicate)]));
        }
    }
}

/// Errors that show only where the code they are about is compiled.
#[derive(Default)]
pub(super) struct Errors(TokenStream);

impl Errors {
    pub fn push(&mut self, condition: &Condition, error: Error) {
        let error = error.into_compile_error();
        self.0.extend(quote!(#condition const _: () = { #error };));
    }
}

impl ToTokens for Errors {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        self.0.to_tokens(tokens);
    }
}

/// Takes the attributes called `name` out of `attrs`, also out of `cfg_attr`, each with the
/// condition under which it applies.
pub(super) fn extract(attrs: &mut Vec<Attribute>, name: &str) -> Vec<(Condition, Meta)> {
    let mut found = Vec::new();
    attrs.retain_mut(|attr| sift(&mut attr.meta, name, &Condition::default(), &mut found));
    found
}

/// Returns whether anything is left of `meta`.
fn sift(
    meta: &mut Meta,
    name: &str,
    outer: &Condition,
    found: &mut Vec<(Condition, Meta)>,
) -> bool {
    if meta.path().segments.last().is_some_and(|segment| segment.ident == name) {
        found.push((outer.clone(), meta.clone()));
        return false;
    }
    let Meta::List(list) = meta else { return true };
    if !list.path.is_ident("cfg_attr") {
        return true;
    }
    let tokens: Vec<_> = list.tokens.clone().into_iter().collect();
    let mut parts = tokens
        .split(|token| matches!(token, TokenTree::Punct(punct) if punct.as_char() == ','))
        .filter(|part| !part.is_empty())
        .map(|part| part.iter().cloned().collect::<TokenStream>());
    let Some(predicate) = parts.next() else { return true };
    let condition = outer.and(&Condition(vec![predicate.clone()]));
    let kept: Vec<_> = parts
        .filter_map(|part| match syn::parse2::<Meta>(part.clone()) {
            Ok(mut inner) => sift(&mut inner, name, &condition, found).then(|| quote!(#inner)),
            Err(_) => Some(part),
        })
        .collect();
    list.tokens = quote!(#predicate, #(#kept),*);
    !kept.is_empty()
}
