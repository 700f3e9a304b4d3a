module Unit.ProblemFileTests

open System.IO
open System.Text
open Expecto
open Zbo
open Zbo.Cli
open Zbo.Files
let private load (bytes: byte[]) (numbers: string) =
    let loaded = ref None
    inFolder (fun folder ->
        File.WriteAllBytes(Path.Combine(folder, "my problem.toml"), bytes)
        File.WriteAllText(Path.Combine(folder, "début.txt"), numbers, Encoding.Unicode)
        loaded.Value <- Some(ProblemFile.Load(Path.Combine(folder, "my problem.toml"), ignore)))
    loaded.Value.Value

let private loadText (text: string) = load (Encoding.UTF8.GetBytes text) ""

let private command = "command = [\"model\"]\n"

let private plain =
    "# coût en €\n"
    + command
    + "[x]\nstart = [1, 2.5]\nmin = 0\nmax = [5, inf]\n[y]\nsize = 3\nstart = 4\n"

let private fromNumbers numbers =
    load (Encoding.UTF8.GetBytes(command + "[x]\nstart = \"début.txt\"\n[y]\nstart = 0\n")) numbers

let private mistakes = [
    plain.Replace("start = 4", "strat = 4"), "line 9: unknown key 'y.strat'. The nearest right key here is 'start'"
    plain.Replace("command", "comand"), "line 2: unknown key 'comand'. The nearest right key here is 'command'"
    plain + "timeout = 3\n", "line 10: unknown key 'y.timeout'. It belongs at the top"
    plain.Replace("[5, inf]", "[5, 6, 7]"), "line 6: x.max has 3 entries, but the table has 2 variables"
    plain.Replace("min = 0", "names = [\"a\", \"a\"]"), "line 5: x.names has the name 'a' more than once"
    plain.Replace("min = 0", "names = [\"a\", \" \"]"), "line 5: x.names has an empty name as entry 2"
    "upper_constraints = [\"a\", \"a\"]\n" + plain, "line 1: upper_constraints has the name 'a' more than once"
    plain.Replace("min = 0", "min = true"), "line 5: x.min must be a number"
    plain.Replace("min = 0", "integer = true"), "line 4: x.start has 2.5 as entry 2, which must be a whole number"
    plain.Replace("min = 0", "integer = [true]"), "line 5: x.integer has 1 entry, but the table has 2 variables"
    plain.Replace("min = 0", "integer = 1"), "line 5: x.integer must be true or false"
    plain.Replace("min = 0", "logarithmic = [false, true]"), "line 5: x.logarithmic needs a min above 0"
    plain.Replace("start = 4", "start = 4.5") + "integer = true\n",
    "line 9: y.start has 4.5 as entry 1, which must be a whole"
    plain + "[auto]\nbatch_size = 0\n", "line 11: auto.batch_size must be a whole number from 1 to 64"
    plain.Replace("min = 0", "min = 2"), "line 4: x.start has 1 as entry 1, which must be between min and max"
    plain.Replace("min = 0", "min = 9"), "line 5: x.min has 9 as entry 1"
    plain.Replace("min = 0", "min = 0,5"), "decimal comma"
    plain.Replace("start = 4", "start = nan"), "line 9: y.start has NaN"
    plain.Replace("[\"model\"]", "\"model a\""), "line 2: command must be a list"
    plain.Replace("\"model\"", "“model”"), "curly quotes"
    plain.Replace("size = 3", "size = 99999999999"), "line 8: y.size must be a whole number from 1 to"
    plain + "[penalty]\nouter_step = -1\n", "line 11: penalty.outer_step must be positive"
    "method = \"penality\"\n" + plain, "The nearest is 'penalty'"
    plain + "start = 5\n", "line 10: y.start is given twice"
    command + "[x]\nstart = 1\n", "y is missing"
    command + "x = " + String.replicate 100_000 "[", "line 2: lists and tables nest to a depth beyond the limit of 16."
    plain + "[[auto]]\ntolerance = 1\n", "single brackets"
    plain.Replace("2.5", "\"2.5\""), "line 4: x.start must be a number"
    plain + "# " + String.replicate 17_000_000 "x", "larger than the limit"
]

let tests =
    testList "problem files" [
        test "names give the size of a start that is one number" {
            let loaded = loadText (command + "[x]\nnames = [\"tea\", \"coffee\"]\nstart = 1\n[y]\nstart = 0\n")
            Expect.sequenceEqual loaded.Problem.StartX [ 1.0; 1.0 ] "the start"
        }
        test "every encoding and line end gives the same problem" {
            let encodings = [
                UTF8Encoding false :> Encoding
                UTF8Encoding true
                Encoding.Unicode
                Encoding.BigEndianUnicode
                CodePagesEncodingProvider.Instance.GetEncoding 1252
            ]
            for encoding in encodings do
                for ending in [ "\n"; "\r\n"; "\r" ] do
                    let problem =
                        (load
                            (Array.append (encoding.GetPreamble()) (encoding.GetBytes(plain.Replace("\n", ending))))
                            "")
                            .Problem
                    nearAll 0.0 [ 1.0; 2.5; 4.0; 4.0; 4.0 ] (Seq.append problem.StartX problem.StartY)
                    Expect.equal problem.XSet.Bounds.Max [| 5.0; infinity |] "the bounds"
        }
        test "UTF-16 without its mark is refused with the cause" {
            mentions
                "byte-order mark"
                (thrown<InputException>(fun () -> load (Encoding.Unicode.GetBytes plain) "")).Message
        }
        test "integers, log scales and the batch size are read" {
            let file =
                loadText (
                    command
                    + "follower = \"solver\"\n[x]\nstart = [1, 2.5]\nmin = 1\ninteger = [true, false]\nlogarithmic = true\n"
                    + "[y]\nstart = 0\ninteger = true\n[auto]\nbatch_size = 8\n"
                )
            Expect.sequenceEqual file.Problem.XInteger [ true; false ] "integers"
            Expect.sequenceEqual file.Problem.XLogarithmic [ true; true ] "log scales"
            Expect.equal file.Options.Method (AutoMethod(BatchSize = 8)) "the method"
        }
        for index, (text, words) in List.indexed mistakes do
            test $"mistake {index} is refused with its cause" {
                mentions words (thrown<InputException>(fun () -> loadText text)).Message
            }
        test "a vector may be in a file of its own" {
            nearAll 0.0 [ 1.0; 2.5; -3.0 ] (fromNumbers "1\r\n2.5\r\n-3e0\r\n").Problem.StartX
        }
        test "a long list takes memory in proportion" {
            let text = "start = [" + String.replicate 1_000_000 "1," + "]"
            let before = System.GC.GetAllocatedBytesForCurrentThread()
            let table = TomlTable.Parse("long.toml", text)
            let allocated = System.GC.GetAllocatedBytesForCurrentThread() - before
            Expect.hasLength (table.Raw "start" :?> float[]) 1_000_000 "entries"
            Expect.isLessThan allocated (5L * 8_000_000L) "bytes, against the numbers' own"
        }
        test "a method's table sets its parameters" {
            let file =
                loadText (
                    "method = \"hessian\"\nnoise = \"seeded\"\nlower_noise = \"none\"\n"
                    + plain
                    + "[hessian]\npreset = \"zdsbaf\"\nouter_step = { first = 2, power = -1 }\n"
                )
            let method = file.Options.Method :?> HessianMethod
            Expect.equal (method.OuterStep.At 3, method.BatchSize.At 0) (0.5, 1.0) "the schedules"
            Expect.equal
                (file.Problem.UpperNoise, file.Problem.LowerNoise)
                (NoiseKind.Seeded, NoiseKind.None)
                "the noise"
        }
    ]
