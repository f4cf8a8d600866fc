//! Places in the source.

pub(crate) type Place = &'static std::panic::Location<'static>;

/// Such as `stack.rs:12`.
pub(crate) fn short(place: Place) -> String {
    format!("{}:{}", file_name(place.file()), place.line())
}

pub(crate) fn file_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or_default()
}
