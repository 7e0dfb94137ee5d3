//! An impl block, parsed down to signatures. Bodies pass through untouched, so that a half-typed
//! one does not stop the macro.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::discouraged::Speculative;
use syn::parse::{Parse, ParseStream};
use syn::{Attribute, FnArg, ImplItem, ItemImpl, Meta, Result, Signature, Visibility, token};

use super::cfg::{Condition, extract};

pub(super) struct Block {
    /// The block without its items.
    pub header: ItemImpl,
    header_tokens: TokenStream,
    brace: token::Brace,
    inner_attrs: Vec<Attribute>,
    items: Vec<Item>,
}

enum Item {
    Method(Box<Method>),
    Other(TokenStream),
}

pub(super) struct Method {
    pub attrs: Vec<Attribute>,
    pub registers: Vec<(Condition, Meta)>,
    /// The `#[inject]`s of each of the signature's inputs.
    pub injects: Vec<Vec<(Condition, Meta)>>,
    pub signature: Signature,
    visibility: Visibility,
    body: TokenTree,
}

impl Block {
    pub fn methods(&self) -> impl Iterator<Item = &Method> {
        self.items.iter().filter_map(|item| match item {
            Item::Method(method) => Some(&**method),
            Item::Other(_) => None,
        })
    }
}

impl Parse for Block {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        // The body is the last token; a const argument before it can be in braces too.
        let mut header_tokens = TokenStream::new();
        while !input.is_empty() && !is_last_token(input) {
            header_tokens.extend([input.parse::<TokenTree>()?]);
        }
        let header = syn::parse2(quote!(#header_tokens {}))?;
        let body;
        let brace = syn::braced!(body in input);
        let inner_attrs = body.call(Attribute::parse_inner)?;
        let mut items = Vec::new();
        while !body.is_empty() {
            items.push(match attempt(&body, Method::parse) {
                Some(method) => Item::Method(Box::new(method)),
                None => Item::Other(match attempt(&body, ImplItem::parse) {
                    Some(item) => item.into_token_stream(),
                    None => body.parse::<TokenTree>()?.into(),
                }),
            });
        }
        Ok(Self { header, header_tokens, brace, inner_attrs, items })
    }
}

fn is_last_token(input: ParseStream<'_>) -> bool {
    input.cursor().token_tree().is_some_and(|(_, rest)| rest.eof())
}

fn attempt<T>(input: ParseStream<'_>, parse: fn(ParseStream<'_>) -> Result<T>) -> Option<T> {
    let fork = input.fork();
    let parsed = parse(&fork).ok()?;
    input.advance_to(&fork);
    Some(parsed)
}

impl Parse for Method {
    fn parse(input: ParseStream<'_>) -> Result<Self> {
        let mut attrs = input.call(Attribute::parse_outer)?;
        let (visibility, mut signature) = (input.parse()?, input.parse::<Signature>()?);
        let body = input.parse()?;
        let registers = extract(&mut attrs, "register");
        let injects = if registers.is_empty() { Vec::new() } else { take_injects(&mut signature) };
        Ok(Self { attrs, registers, injects, signature, visibility, body })
    }
}

fn take_injects(signature: &mut Signature) -> Vec<Vec<(Condition, Meta)>> {
    let attrs = signature.inputs.iter_mut().map(|input| match input {
        FnArg::Receiver(receiver) => &mut receiver.attrs,
        FnArg::Typed(typed) => &mut typed.attrs,
    });
    attrs.map(|attrs| extract(attrs, "inject")).collect()
}

/// `item` without the `#[inject]`s that nothing would take out of it.
pub(super) fn without_inject(item: TokenStream) -> TokenStream {
    let Ok(mut method) = syn::parse2::<Method>(item.clone()) else { return item };
    take_injects(&mut method.signature);
    method.into_token_stream()
}

impl ToTokens for Block {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let inner_attrs = &self.inner_attrs;
        let items = self.items.iter().map(|item| match item {
            Item::Method(method) => method.to_token_stream(),
            Item::Other(tokens) => tokens.clone(),
        });
        let mut body = Group::new(Delimiter::Brace, quote!(#(#inner_attrs)* #(#items)*));
        body.set_span(self.brace.span.join());
        tokens.extend([self.header_tokens.clone(), body.into_token_stream()]);
    }
}

impl ToTokens for Method {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { attrs, visibility, signature, body, .. } = self;
        // A handler's signature is a contract, like that of a trait method, which these lints skip.
        let contract = (!self.registers.is_empty())
            .then(|| quote!(#[allow(clippy::unused_self, clippy::trivially_copy_pass_by_ref)]));
        tokens.extend(quote!(#(#attrs)* #contract #visibility #signature #body));
    }
}
