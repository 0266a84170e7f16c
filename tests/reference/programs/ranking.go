// Ranks the words of a folder by way of temporary files. All its own paths are relative.
package main

import (
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func main() {
	spool := must(os.CreateTemp("", "spool-*.txt"))
	check(filepath.WalkDir("texts", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			fmt.Println(path, must(entry.Info()).Size())
			_, err = fmt.Fprintf(spool, "%s\n", must(os.ReadFile(path)))
		}
		return err
	}))
	must(spool.Seek(0, io.SeekStart))
	counts := map[string]int{}
	for _, word := range strings.Fields(string(must(io.ReadAll(spool)))) {
		counts[word]++
	}
	check(spool.Close())
	check(os.Remove(spool.Name()))

	check(os.MkdirAll("work/deep", 0o755))
	check(os.Chdir("work"))
	draft := must(os.CreateTemp("deep", "draft-*"))
	for _, word := range slices.Sorted(maps.Keys(counts)) {
		must(fmt.Fprintln(draft, counts[word], word))
	}
	check(draft.Close())
	check(os.Rename(draft.Name(), "../ranking.txt"))
	check(os.Chdir(".."))
	check(os.RemoveAll("work"))

	must(os.Stdout.Write(must(os.ReadFile("./ranking.txt"))))
	for _, gone := range []string{spool.Name(), "work"} {
		_, err := os.Stat(gone)
		fmt.Println(os.IsNotExist(err))
	}
}
