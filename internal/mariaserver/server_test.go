package mariaserver

import (
	"bufio"
	"database/sql"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestServer(t *testing.T) {
	s := ForTest(t, Options{ANSIQuotes: true, GeneralLog: true})
	client := func(password, query string) (answer string, err error) {
		db, err := sql.Open("mysql", fmt.Sprintf("%s:%s@tcp(%s)/", User, password, s.Address()))
		if err == nil {
			t.Cleanup(func() { _ = db.Close() })
			err = db.QueryRowContext(t.Context(), query).Scan(&answer)
		}
		return answer, err
	}
	if _, err := client("", "SELECT 1"); err == nil {
		t.Error("a client got in without the password")
	}
	if mode, err := client(s.Password, "SELECT @@sql_mode"); err != nil || !strings.Contains(mode, "ANSI_QUOTES") {
		t.Errorf("sql_mode is %q (%v)", mode, err)
	}
	s.Rows(t, "SELECT 2")
	if got, err := s.Statements(t.Context()); err != nil || !slices.Equal(got, []string{"SELECT @@sql_mode"}) {
		t.Errorf("the general log has %q (%v)", got, err)
	}
	if err := s.Stop(); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(s.dir); err == nil {
		t.Error("the folder is left")
	}
}

func TestDiesWithItsProcess(t *testing.T) {
	const variable = "TIDEMARK_TEST_HOLD_MARIADB"
	if os.Getenv(variable) != "" {
		s := ForTest(t, Options{})
		fmt.Println(s.Address(), s.dir)
		time.Sleep(time.Minute)
		return
	}
	if _, err := find(); err != nil || testing.Short() {
		t.Skip("needs MariaDB")
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	out, err := child.StdoutPipe()
	if err == nil {
		err = child.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	line, _ := bufio.NewReader(out).ReadString('\n')
	_, _ = child.Process.Kill(), child.Wait()
	address, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
	if !strings.HasPrefix(address, "127.0.0.1:") {
		t.Fatalf("the child said %q", line)
	}
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		if _, err := os.Stat(dir); err != nil {
			break
		} else if time.Now().After(deadline) {
			t.Fatal("the folder is left")
		}
	}
	if l, err := net.Listen("tcp", address); err != nil {
		t.Errorf("the port is still held: %v", err)
	} else {
		_ = l.Close()
	}
}
