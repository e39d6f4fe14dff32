package config

import (
	"net"
	"net/url"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

const maxParallel = 256

func defaults(dir string) *Config {
	parallel := max(2, min(4, runtime.GOMAXPROCS(0)))
	return &Config{
		DataDir:  filepath.Join(dir, "tidemark-data"),
		Store:    filepath.Join(dir, "tidemark-store"),
		Bus:      Bus{Kind: embedded, Partitions: 4, TopicPrefix: "tidemark."},
		Listen:   "127.0.0.1:7420",
		Archive:  Archive{FlushEvery: 5 * time.Second, RollSize: 256 * humanize.MiByte},
		Baseline: Baseline{Compression: "zstd", Parallel: parallel, TabletSize: 64 * humanize.MiByte},
		Restore:  Restore{Parallel: parallel},
	}
}

func (c *Config) read(root value) error {
	err := root.mapping(keys{
		"data_dir": into(&c.DataDir, value.path),
		"store":    into(&c.Store, storeDir),
		"bus":      c.Bus.read,
		"listen":   into(&c.Listen, listenAddress),
		"archive": section(keys{
			"flush_every": into(&c.Archive.FlushEvery, duration(time.Millisecond, time.Hour)),
			"roll_size":   into(&c.Archive.RollSize, value.size),
		}),
		"baseline": section(keys{
			"compression": into(&c.Baseline.Compression, oneOf("zstd", "lz4", "snappy")),
			"parallel":    into(&c.Baseline.Parallel, count(maxParallel)),
			"tablet_size": into(&c.Baseline.TabletSize, value.size),
		}),
		"restore": section(keys{
			"parallel": into(&c.Restore.Parallel, count(maxParallel)),
		}),
		"sources": into(&c.Sources, sources),
	})
	if err == nil && c.Sources == nil {
		return root.errorf("sources is missing; add it, or run `tidemark init URL` to write a configuration")
	}
	return err
}

func storeDir(v value) (string, error) {
	text, err := v.word()
	if err != nil {
		return "", err
	}
	scheme, rest, isURL := strings.Cut(text, "://")
	switch {
	case !isURL:
		return v.resolve(text)
	case strings.EqualFold(scheme, "s3"):
		return "", v.errorf("this version does not support s3:// stores; give a directory")
	case !strings.EqualFold(scheme, "file"):
		return "", v.errorf("unknown kind of store; give a directory or a file:// URL")
	}
	if strings.HasPrefix(rest, "localhost/") {
		rest = strings.TrimPrefix(rest, "localhost")
	}
	dir, err := url.PathUnescape(rest)
	if err != nil || !strings.HasPrefix(dir, "/") && !strings.HasPrefix(dir, "./") {
		return "", v.errorf("not the URL of a local directory; write file:///var/lib/tidemark, with three slashes, or just the path")
	}
	return v.resolve(dir)
}

func listenAddress(v value) (string, error) {
	text, err := v.word()
	if err != nil {
		return "", err
	}
	if host, port, err := net.SplitHostPort(text); err == nil && !strings.ContainsAny(host, "/@ ") {
		if _, err := strconv.ParseUint(port, 10, 16); err == nil {
			return text, nil
		}
	}
	return "", v.errorf("%s is not an address; write a host and a port up to 65535, as in 127.0.0.1:7420", v.quoted())
}
