package schemas

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"github.com/twmb/avro"
	"pgregory.net/rapid"
)

var transactionCodec = avro.MustParse(TransactionSchema)

func TestPositionText(t *testing.T) {
	for text, want := range map[string]Position{
		"0/16B3748":       {0, 0x16B3748},
		" 2:a/ff ":        {2, 0xA000000FF},
		"1:7FFFFFFF/0":    {1, 0x7FFFFFFF00000000},
		"12:1/FFFFFFFF\n": {12, 0x1FFFFFFFF},
	} {
		got, err := ParsePosition(text)
		if err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
		if again, _ := ParsePosition(want.String()); again != want {
			t.Errorf("%v reads back as %v", want, again)
		}
	}
	for _, text := range []string{"", "16B3748", "0/", "0/123456789", "80000000/0", "99999999999:0/1", "-1:0/1"} {
		if got, err := ParsePosition(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func TestCutsSurviveJSON(t *testing.T) {
	for _, cut := range []Cut{CutAtTime(3, 1770292800000001), CutAtPosition(Position{1, 99})} {
		data, err := json.Marshal(cut)
		var got Cut
		if err != nil || json.Unmarshal(data, &got) != nil || got != cut {
			t.Errorf("%s read back as %v, %v", data, got, err)
		}
	}
}

func TestWatermarkDoesNotCoverItsOwnMicrosecond(t *testing.T) {
	w := Mark{Position: Position{1, 50}, Time: 100}
	for cut, want := range map[Cut]bool{
		CutAtTime(1, 99): true, CutAtTime(1, 100): false, CutAtTime(2, 5): false,
		CutAtPosition(Position{1, 50}): true, CutAtPosition(Position{1, 51}): false,
	} {
		if cut.CoveredBy(w) != want {
			t.Errorf("%v: covered is not %v", cut, want)
		}
	}
}

// The decoder reuses one transaction, so nothing of a long one may show in a
// short one that follows.
func TestBlockRoundTrip(t *testing.T) {
	values := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Value {
		return Value{Kind: ValueKind(rapid.IntRange(0, 3).Draw(t, "kind")), Data: rapid.SliceOfN(rapid.Byte(), 0, 3).Draw(t, "data")}
	}), 0, 3)
	changes := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Change {
		return Change{Op: Op(rapid.IntRange(0, 6).Draw(t, "op")), Step: rapid.Int32().Draw(t, "step"), Layout: rapid.Int32().Draw(t, "layout"),
			Columns: rapid.SliceOfN(rapid.Int32(), 0, 2).Draw(t, "columns"), Detail: []byte("d"), Table: rapid.Int64().Draw(t, "table"),
			Before: values.Draw(t, "before"), After: values.Draw(t, "after")}
	}), 0, 4)
	rapid.Check(t, func(t *rapid.T) {
		var block, again Block
		var all []Transaction
		var reference []byte
		for i := range rapid.Int64Range(1, 5).Draw(t, "count") {
			txn := Transaction{Position: Position{1, i + 1}, Time: Time(i), Last: true, Changes: changes.Draw(t, "changes")}
			if rapid.Bool().Draw(t, "branch") {
				txn.Branch = &Branch{GlobalID: []byte("g"), TSO: i}
			}
			block.Append(&txn)
			all = append(all, txn)
			var err error
			if reference, err = transactionCodec.AppendEncode(reference, &txn); err != nil {
				t.Fatal(err)
			}
		}
		if !bytes.Equal(block.Data, reference) {
			t.Fatalf("wrote %x, and the library %x", block.Data, reference)
		}
		entry := Entry{EntryHeader: EntryHeader{Tenant: "t"}, Transactions: all, Slice: []byte("s")}
		message, err := entry.Encode(0)
		if want, _ := entryCodec.AppendSingleObject(nil, &entry); err != nil || !bytes.Equal(message, want) {
			t.Fatalf("wrote %x, %v, and the library %x", message, err, want)
		}
		decoded, err := DecodeEntry(message)
		if rewritten, _ := decoded.Encode(0); err != nil || !bytes.Equal(rewritten, message) {
			t.Fatalf("read back %v, %v", decoded, err)
		}
		if _, err := DecodeEntry(message[:rapid.IntRange(0, len(message)-1).Draw(t, "cut")]); err == nil {
			t.Fatal("a cut entry was accepted")
		}
		if err := block.Each(func(t *Transaction) error { again.Append(t); return nil }); err != nil || !reflect.DeepEqual(block, again) {
			t.Fatalf("got %v, %v; want %v", again, err, block)
		}
		block.Count--
		if block.Each(func(*Transaction) error { return nil }) == nil {
			t.Fatal("a wrong count went unnoticed")
		}
	})
}

func TestEntryHeaderReadsAlone(t *testing.T) {
	e := Entry{EntryHeader: EntryHeader{Stream: -7, Epoch: 2, Seq: 3, Kind: EntrySlice, Tenant: "é/x", Mark: Mark{Position{1, 2}, 3, "r"}}, Slice: []byte("abc")}
	message, err := e.Encode(0)
	if err != nil {
		t.Fatal(err)
	}
	if h, err := DecodeEntryHeader(message); err != nil || h != e.EntryHeader {
		t.Errorf("got %v, %v", h, err)
	}
	if _, err := DecodeEntry(message[:len(message)-1]); err == nil {
		t.Error("a cut entry was accepted")
	}
	message[5]++
	if _, err := DecodeEntryHeader(message); err == nil {
		t.Error("an unknown fingerprint was accepted")
	}
}

func TestDigestCountsEqualRows(t *testing.T) {
	digest := func(lines ...string) (d Digest) {
		for _, line := range lines {
			d.Add([]byte(line))
		}
		return d
	}
	if digest("a", "b", "c") != digest("c", "a", "b") {
		t.Error("order matters")
	}
	if digest("a", "a") == digest("b", "b") {
		t.Error("equal rows cancel")
	}
	data, _ := json.Marshal(digest("a"))
	var got Digest
	if err := json.Unmarshal(data, &got); err != nil || got != digest("a") {
		t.Errorf("%s read back as %v, %v", data, got, err)
	}
}

func TestBothSchemasHaveTheSameTransaction(t *testing.T) {
	for _, field := range entryCodec.Root().ExpandReferences().Fields {
		if field.Name == "transactions" {
			inner, err := field.Type.Items.Schema()
			if err != nil || string(inner.Canonical()) != string(transactionCodec.Canonical()) {
				t.Errorf("entry.avsc has %v, %v", inner, err)
			}
			return
		}
	}
	t.Error("entry.avsc has no transactions")
}

func FuzzBlock(f *testing.F) {
	var seed Block
	seed.Append(&Transaction{Position: Position{1, 2}, Last: true, Branch: &Branch{}, Changes: []Change{{Columns: []int32{1}, After: []Value{{Data: []byte("v")}}}}})
	f.Add(seed.Data)
	f.Add([]byte{2, 2, 2, 0, 1, 0, 0xfe, 0xff, 0xff, 0xff, 0x0f})
	f.Fuzz(func(t *testing.T, data []byte) {
		var got, want Block
		if (&Block{Count: 1, Data: data}).Each(func(t *Transaction) error { got.Append(t); return nil }) != nil || got.Count == 0 {
			return
		}
		var txn Transaction
		if _, err := transactionCodec.Decode(data, &txn); err != nil {
			return // The library also checks a block's stated size.
		}
		txn.Trim(Cursor{})
		want.Append(&txn)
		if !bytes.Equal(got.Data, want.Data) {
			t.Errorf("read %x as %x, and the library as %x", data, got.Data, want.Data)
		}
	})
}
