//! The view `Payload<dyn Any>`, which a `struct Payload<T: ?Sized>` has without asking.

use quote::{ToTokens, quote};
use syn::{
    Data, DeriveInput, GenericArgument, GenericParam, Ident, Type, TypeParamBound, WherePredicate,
    parse_quote,
};

use crate::types::{arguments, is_named, last_segment, mentions, peel};

/// `None` unless the struct is sure to unsize to it. A wrong guess would break the user's build,
/// so the last field must be the parameter itself, or a lock around it.
pub(super) fn of(input: &DeriveInput) -> Option<Type> {
    let Data::Struct(data) = &input.data else { return None };
    let mut fields = data.fields.iter().rev();
    let Type::Path(tail) = peel(unlocked(&fields.next()?.ty)) else { return None };
    let tail = tail.path.get_ident()?;
    let depends = |tokens: &dyn ToTokens| {
        mentions(&tokens.to_token_stream(), &|ident| ident == tail || ident == "Self")
    };
    if fields.any(|field| depends(&field.ty) || mentions_macro(&field.ty)) {
        return None;
    }

    let mut bounds = Vec::new();
    for param in input.generics.type_params() {
        if param.ident == *tail {
            bounds.extend(&param.bounds);
        } else if depends(&param.bounds) {
            return None;
        }
    }
    for predicate in input.generics.where_clause.iter().flat_map(|clause| &clause.predicates) {
        match predicate {
            WherePredicate::Type(own) if is_ident(&own.bounded_ty, tail) => {
                bounds.extend(&own.bounds)
            }
            other if depends(other) => return None,
            _ => {}
        }
    }
    let markers = markers(&bounds)?;

    let arguments = input.generics.params.iter().map(|param| match param {
        GenericParam::Type(param) if param.ident == *tail => {
            quote!(dyn ::core::any::Any #(+ #markers)*)
        }
        GenericParam::Type(param) => param.ident.to_token_stream(),
        GenericParam::Const(param) => param.ident.to_token_stream(),
        GenericParam::Lifetime(param) => param.lifetime.to_token_stream(),
    });
    let name = &input.ident;
    Some(parse_quote!(#name<#(#arguments),*>))
}

/// Whether a listed view is this wildcard, perhaps limited to some instantiations on purpose.
pub(super) fn is_listed(input: &DeriveInput, view: &Type) -> bool {
    is_named(view, &input.ident.to_string())
        && last_segment(view)
            .into_iter()
            .flat_map(arguments)
            .any(|it| mentions(it, &|name| name == "Any"))
}

/// The `Send` and `Sync` among the bounds. `None` unless they have `?Sized`, and nothing that
/// `dyn Any` lacks.
fn markers<'a>(bounds: &[&'a TypeParamBound]) -> Option<Vec<&'a TypeParamBound>> {
    let (mut may_be_unsized, mut markers) = (false, Vec::new());
    for bound in bounds {
        let text = bound.to_token_stream().to_string();
        match text.rsplit(':').next()?.trim() {
            _ if text.starts_with('?') => may_be_unsized = true,
            "Send" | "Sync" => markers.push(*bound),
            "'static" | "Any" | "Debug" => {}
            _ => return None,
        }
    }
    may_be_unsized.then_some(markers)
}

/// The `T` of `Mutex<T>` or `RwLock<T>`, which unsize in every well-known crate.
fn unlocked(ty: &Type) -> &Type {
    let lock = last_segment(ty).filter(|it| it.ident == "Mutex" || it.ident == "RwLock");
    match lock.into_iter().flat_map(arguments).collect::<Vec<_>>()[..] {
        [GenericArgument::Type(inner)] => inner,
        _ => ty,
    }
}

fn is_ident(ty: &Type, name: &Ident) -> bool {
    matches!(peel(ty), Type::Path(ty) if ty.path.is_ident(name))
}

/// A macro could name the parameter without showing it.
fn mentions_macro(ty: &Type) -> bool {
    ty.to_token_stream().to_string().contains('!')
}
