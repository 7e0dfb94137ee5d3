//! JSON has no NaN and no infinity. `serde_json` writes `null` for them, which would arrive as an
//! error or as `None`. So an event whose JSON has a `null` is walked once more, to look at its floats.

use std::{fmt, io};

use serde::ser::{self, Serialize};
use serde_json::ser::Formatter;

/// Appends the JSON of `value` to `json`.
pub(super) fn write_json(json: &mut Vec<u8>, value: &impl Serialize) -> serde_json::Result<()> {
    let mut has_null = false;
    value.serialize(&mut serde_json::Serializer::with_formatter(json, NoteNull(&mut has_null)))?;
    match has_null.then(|| value.serialize(Floats)) {
        Some(Err(Found(Some(float)))) => Err(ser::Error::custom(format_args!(
            "it has the float {float}, which JSON cannot hold. Use `None` or a string for that"
        ))),
        _ => Ok(()),
    }
}

struct NoteNull<'a>(&'a mut bool);

impl Formatter for NoteNull<'_> {
    fn write_null<W: ?Sized + io::Write>(&mut self, json: &mut W) -> io::Result<()> {
        *self.0 = true;
        json.write_all(b"null")
    }
}

/// A float that is not finite. `None` stands for an error of the value's own.
#[derive(Debug)]
struct Found(Option<f64>);

impl fmt::Display for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl std::error::Error for Found {}

impl ser::Error for Found {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self(None)
    }
}

/// A serialiser that writes nothing, and stops at a float that is not finite.
struct Floats;

type Text = &'static str;

/// Methods that return `$result` whatever they are given.
macro_rules! pass {
    ($output:ty = $result:expr; $($method:ident($($parameter:ty),*))*) => {
        $(fn $method(self, $(_: $parameter),*) -> Result<$output, Found> { Ok($result) })*
    };
}

/// Methods that go on to the value which is their last parameter.
macro_rules! descend {
    ($receiver:ty; $($method:ident($($parameter:ty),*))*) => {
        $(fn $method<T: ?Sized + Serialize>(self: $receiver, $(_: $parameter,)* value: &T) -> Result<(), Found> {
            value.serialize(Floats)
        })*
    };
}

impl ser::Serializer for Floats {
    type Ok = ();
    type Error = Found;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    fn serialize_f32(self, float: f32) -> Result<(), Found> {
        self.serialize_f64(float.into())
    }

    fn serialize_f64(self, float: f64) -> Result<(), Found> {
        if float.is_finite() { Ok(()) } else { Err(Found(Some(float))) }
    }

    pass! { () = ();
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64) serialize_i128(i128)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64) serialize_u128(u128)
        serialize_bool(bool) serialize_char(char) serialize_str(&str) serialize_bytes(&[u8])
        serialize_none() serialize_unit() serialize_unit_struct(Text)
        serialize_unit_variant(Text, u32, Text)
    }

    pass! { Self = Floats;
        serialize_seq(Option<usize>) serialize_map(Option<usize>) serialize_tuple(usize)
        serialize_tuple_struct(Text, usize) serialize_tuple_variant(Text, u32, Text, usize)
        serialize_struct(Text, usize) serialize_struct_variant(Text, u32, Text, usize)
    }

    descend! { Self;
        serialize_some() serialize_newtype_struct(Text) serialize_newtype_variant(Text, u32, Text)
    }
}

macro_rules! containers {
    ($($container:ident { $($methods:tt)* })*) => {
        $(impl ser::$container for Floats {
            type Ok = ();
            type Error = Found;
            descend! { &mut Self; $($methods)* }
            pass! { () = (); end() }
        })*
    };
}

containers! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key() serialize_value() }
    SerializeStruct { serialize_field(Text) }
    SerializeStructVariant { serialize_field(Text) }
}
