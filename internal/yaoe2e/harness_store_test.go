package yaoe2e

import (
	"bytes"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/klauspost/compress/zstd"
	"github.com/linkedin/goavro/v2"
)

// objects lists the keys in the store that start with a prefix and end with a suffix.
func (s *site) objects(prefix, suffix string) (found []string) {
	s.t.Helper()
	must(s.t, fs.WalkDir(os.DirFS(s.path(storeDir)), ".", func(key string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasPrefix(key, prefix) && strings.HasSuffix(key, suffix) {
			found = append(found, key)
		}
		return err
	}))
	return found
}

// contents returns the bytes of the objects under a prefix, and what each decompresses to.
// Its SSTables must be uncompressed.
func (s *site) contents(prefix string) string {
	s.t.Helper()
	var all bytes.Buffer
	for _, key := range s.objects(prefix, "") {
		data := read(s.t, s.path(storeDir, key))
		switch all.Write(data); path.Ext(key) {
		case ".json", ".sst":
		case ".part":
			all.WriteString(s.ok("inspect", s.path(storeDir, key)).Stdout)
		case ".zst":
			z, err := zstd.NewReader(bytes.NewReader(data))
			must(s.t, err)
			_, err = z.WriteTo(&all)
			z.Close()
			must(s.t, err)
		case ".avro":
			records, err := goavro.NewOCFReader(bytes.NewReader(data))
			must(s.t, err)
			for records.Scan() {
				record, err := records.Read()
				must(s.t, err)
				plain, err := records.Codec().BinaryFromNative(nil, record)
				must(s.t, err)
				all.Write(plain)
			}
			must(s.t, records.Err())
		default:
			s.t.Fatalf("the test cannot decompress %s", key)
		}
	}
	return all.String()
}
