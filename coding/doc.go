// Package coding encodes, decodes, updates and repairs with MDS array codes
// that regenerate a lost column from less than plain decoding needs.
//
// A code has k data and r parity columns, and survives the loss of any r. A
// column is a sequence of symbols, one to a row; a symbol is a run of bytes of
// any one length. l rows make a codeword, and a stripe is the smallest set of
// rows that is encoded by itself. [New] selects a code by name, and never
// offers one at a geometry where it is not MDS. docs/codes.md compares and
// defines them.
//
// For columns held in memory, use [Code.Encode], [Code.Decode], [Code.Update]
// and [Code.Regenerate]. A storage system needs to know which symbols to fetch
// before it computes, and so asks for plans: [Code.Encoder], [Code.Decoder],
// [Code.Touches] and [Code.Repair].
//
// The package does no I/O and corrects erasures only: the caller must know
// which columns are bad, by checksums for instance. Everything is safe from
// several goroutines, because codes and plans never change. Plans are made on
// first use and cached, within 64 MiB for all codes together.
package coding
