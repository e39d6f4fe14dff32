package yaobase_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash/crc64"
	"reflect"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

type vector struct {
	Bytes string
	Value samples.Value
	CRC64 string

	data []byte
}

func readVectors(t testing.TB, path string) (vectors []vector) {
	for _, line := range samples.Lines(t, path) {
		var v vector
		err := json.Unmarshal(line, &v)
		if err == nil {
			v.data, err = hex.DecodeString(v.Bytes)
		}
		if err != nil {
			t.Fatal(err)
		}
		vectors = append(vectors, v)
	}
	return vectors
}

func TestValueVectors(t *testing.T) {
	for _, vector := range readVectors(t, samples.Dir(t, "yaobase", "commit-log", "vectors", "objects.jsonl")) {
		var got yaobase.Value
		want := yaobase.Value(vector.Value)
		if n, err := yaobase.ReadValue(vector.data, &got); err != nil || n != len(vector.data) || !reflect.DeepEqual(got, want) {
			t.Errorf("%.60s: read %d bytes as %+v, %v; want %+v", vector.Bytes, n, got, err, want)
		}
		if encoded := yaobase.AppendValue(nil, &want); !bytes.Equal(encoded, vector.data) {
			t.Errorf("%.60s is written as %.30x", vector.Bytes, encoded)
		}
		for n := range vector.data {
			if _, err := yaobase.ReadValue(vector.data[:n], &got); err == nil {
				t.Errorf("%.60s is accepted when cut to %d bytes", vector.Bytes, n)
			}
		}
	}
}

func TestCRCVectors(t *testing.T) {
	for _, vector := range readVectors(t, samples.Dir(t, "yaobase", "commit-log", "vectors", "crc64.jsonl")) {
		if got := fmt.Sprintf("%016x", yaobase.CRC(0, vector.data)); got != vector.CRC64 {
			t.Errorf("%.60s: got %s, want %s", vector.Bytes, got, vector.CRC64)
		}
	}
}

func TestCRCAgreesWithTheStandardLibraryWhereverItIsSplit(t *testing.T) {
	data := make([]byte, 100)
	for i := range data {
		data[i] = byte(i*i*31 + 7)
	}
	want := ^crc64.Update(^uint64(0), crc64.MakeTable(crc64.ISO), data)
	for at := range data {
		if got := yaobase.CRC(yaobase.CRC(0, data[:at]), data[at:]); got != want {
			t.Errorf("split at %d: got %x, want %x", at, got, want)
		}
	}
}

func FuzzValue(f *testing.F) {
	for t := range yaobase.Int32 + 1 {
		for _, n := range []int64{0, 1, -300, 1 << 40} {
			f.Add(yaobase.AppendValue(nil, &yaobase.Value{Type: t, Int: n, Add: n < 0, Bytes: make([]byte, n&63)}))
		}
	}
	if path, err := samples.Find("yaobase", "commit-log", "vectors", "objects.jsonl"); err == nil {
		for _, vector := range readVectors(f, path) {
			f.Add(vector.data)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var v, again yaobase.Value
		n, err := yaobase.ReadValue(data, &v)
		if err != nil {
			return
		} else if n < 1 || n > len(data) || !v.Type.Known() {
			t.Fatalf("read %d of %d bytes as %+v", n, len(data), v)
		}
		encoded := yaobase.AppendValue(nil, &v)
		if m, err := yaobase.ReadValue(encoded, &again); err != nil || m != len(encoded) || m > n || !reflect.DeepEqual(v, again) {
			t.Fatalf("%+v is written as %x, which reads as %+v, %v", v, encoded, again, err)
		}
	})
}
