// Command checker reads a history and prints each row whose operations are not linearizable.
//
// A line is "row kind start end value": kind is r for a read, w for a write and i for an increment
// by one. An increment's value is its result, or -1 if that is unknown.
package main

import (
	"bufio"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

var register = porcupine.Model{
	Init: func() interface{} { return int64(0) },
	Step: func(state, kind, result interface{}) (bool, interface{}) {
		held, value := state.(int64), result.(int64)
		switch kind {
		case "w":
			return true, value
		case "i":
			return value == -1 || value == held+1, held + 1
		}
		return value == held, held
	},
}

func number(text string) int64 {
	value, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	rows := map[string][]porcupine.Operation{}
	lines := bufio.NewScanner(os.Stdin)
	for lines.Scan() {
		f := strings.Fields(lines.Text())
		rows[f[0]] = append(rows[f[0]], porcupine.Operation{
			Input: f[1], Call: number(f[2]), Return: number(f[3]), Output: number(f[4]),
		})
	}
	for row, history := range rows {
		if result := porcupine.CheckOperationsTimeout(register, history, time.Minute); result != porcupine.Ok {
			fmt.Println(row, result)
		}
	}
}
