package config_test

import (
	"os"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func TestErrors(t *testing.T) {
	t.Setenv("PASSWORD", "hunter2")
	t.Setenv("EMPTY", "")
	cases, err := os.ReadFile("testdata/errors.txt")
	if err != nil {
		t.Fatal(err)
	}
	raw := strings.NewReplacer("<09>", "\t", "<1b>", "\x1b", "<c2>", "\xc2", "<a0>", "\xa0", "<e9>", "\xe9")
	var input strings.Builder
	for line := range strings.Lines(string(cases)) {
		want, complete := strings.CutPrefix(strings.TrimSpace(line), "=> ")
		if !complete {
			input.WriteString(raw.Replace(line))
			continue
		}
		_, err := config.Parse([]byte(input.String()), path)
		if fault.KindOf(err) != fault.Usage || !strings.HasPrefix(err.Error(), path+":"+want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("\n%sgot  %v\nwant %s", &input, err, want)
		}
		input.Reset()
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyKey)
	f.Add(oneSource + "bus: nats://u:p@h")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "tls: {") || strings.Contains(text, "tls:\n") {
			t.Skip("it would read files")
		}
		c, err := config.Parse([]byte(text), path)
		if err != nil {
			wantUsage(t, err, path+":")
		} else if len(c.Sources) == 0 {
			t.Error("loaded without a source")
		}
	})
}
