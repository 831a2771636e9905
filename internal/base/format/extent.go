package format

// MaxFileElements is the end of the largest file.
const MaxFileElements Elements = MaxFileSize / ElementSize

// Extent is a run of a file's elements. Its key says where in the file it ends.
type Extent struct {
	// Reserved marks room that fallocate promised. It reads as zeros, and of
	// its span only the count has a meaning.
	Reserved bool
	Span     Span
	// Birth is the commit that gave the oldest of the elements its place.
	Birth Commit
}

func (e *Extent) fields(c *codec) {
	flag(c, &e.Reserved)
	e.Span.fields(c)
	number(c, &e.Birth)
	c.require(e.Span.Count > 0 && e.Span.Count <= MaxFileElements && e.Span.Start <= MaxFileElements)
}
