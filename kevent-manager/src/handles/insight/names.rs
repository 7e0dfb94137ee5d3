/// A type's name without module paths: `Payload<dyn Any>`.
pub(super) fn short_name(type_name: &str) -> String {
    let mut parts: Vec<_> = type_name.split("::").collect();
    let last = parts.pop().unwrap_or_default();
    let is_in_path = |c: char| c.is_alphanumeric() || matches!(c, '_' | '{' | '}');
    parts.iter().map(|part| part.trim_end_matches(is_in_path)).chain([last]).collect()
}
