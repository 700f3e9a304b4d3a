/// A table for each variable in a problem file.
module Unit.VariableFileTests

open System.IO
open Expecto
open Zbo
open Zbo.Cli

let private menu =
    """command = ["python3", "-S", "menu.py"]
follower = "solver"
noise = "none"
[[x]]
name = "dish"
choices = ["soup", "pie, hot"]
[[x]]
name = "size"
values = [0.5, 1.1, 1.5, 3]
when = { dish = ["pie, hot"] }
[[y]]
name = "sold"
[[x]]
name = "price"
min = 1
max = 10
integer = true
start = 9
[[x_constraints]]
sum = { size = 3, price = 1 }
max = 10
"""

let private prepared (text: string) (test: string -> unit) =
    inFolder (fun folder ->
        File.Copy(sample "menu.py", Path.Combine(folder, "menu.py"))
        File.WriteAllText(Path.Combine(folder, "problem.toml"), text)
        test folder)

let private load (text: string) =
    let found = ref None
    prepared text (fun folder ->
        found.Value <- Some(ProblemFile.Load(Path.Combine(folder, "problem.toml"), ignore).Problem))
    found.Value.Value

let tests =
    testList "variable tables" [
        test "both kinds of program get x by name, and a record with words is reused and resumed" {
            for mode in [ "persistent"; "one-shot" ] do
                prepared ($"mode = \"{mode}\"\n" + menu) (fun folder ->
                    let run more =
                        Tool.run folder (Tool.solveArguments @ [ "--max-responses"; "24" ] @ more)
                    let kept = [ "--record"; "calls.csv"; "--checkpoint"; "run.zbo" ]
                    for finished in [ run kept; run kept; run [ "--reuse"; "calls.csv" ] ] do
                        Tool.exits 0 finished
                        Expect.equal
                            (string (Tool.field "named" finished))
                            """{"dish":"pie, hot","size":1.5,"price":5}"""
                            finished.Output
                        Expect.equal
                            ((Tool.field "failedEvaluations" finished).GetInt32(), finished.Errors.Contains "Warning")
                            (0, false)
                            finished.Errors
                    mentions ",\"pie, hot\",1.5,5," (File.ReadAllText(Path.Combine(folder, "calls.csv"))))
        }

        test "plans have words, and may leave out what does not exist" {
            prepared menu (fun folder ->
                let evaluate (plans: string) =
                    File.WriteAllText(Path.Combine(folder, "plans.csv"), plans)
                    Tool.run folder [ "evaluate"; "problem.toml"; "plans.csv" ]
                let finished = evaluate "price,dish,size\n4,Soup,\n2,\"pie, hot\",1.1\n9,soup\n"
                Tool.exits 0 finished
                for part in
                    [
                        "dish = soup, price = 4"
                        "-20"
                        "dish = pie, hot, size = 1.1"
                        "-16.8"
                        "line 4, to which the follower has no answer"
                    ] do
                    mentions part finished.Output
                for plans, words in
                    [
                        "dish,price\nstew,4\n", "line 2: dish is 'stew', but must be one of soup"
                        "dish,price\n\"pie, hot\",4\n", "line 2: size is empty"
                        "\"pie, hot\",1.2,4\n", "not one of its values"
                        "\"pie, hot\",3,4\n", "breaks a known constraint"
                    ] do
                    let refused = evaluate plans
                    Tool.exits 2 refused
                    mentions words refused.Errors
                Tool.exits 0 (Tool.run folder [ "check"; "problem.toml" ]))
        }

        test "names alone give a table its size, and a start that keeps the constraints" {
            let problem =
                load
                    "command = [\"a\"]\n[x]\nnames = [\"a\", \"b\"]\nmin = 2\nmax = 6\n[[x_constraints]]\nsum = { a = 1, b = 1 }\nmax = 6\n[y]\nnames = [\"c\"]\n"
            nearAll 1e-9 [ 3.0; 3.0; 0.0 ] (Seq.append problem.StartX problem.StartY)
        }

        test "a mistake is refused with its line and cause" {
            for right, wrong, words in
                [
                    "dish = [\"pie, hot\"]", "dish = [\"pie\"]", "line 10: x.when names the choice 'pie'"
                    "name = \"dish\"", "name = \"dish\"\nwhen = { dish = [\"soup\"] }", "line 6: x.when makes a cycle"
                    "1.5, 3]", "1.5, 1.1]", "line 9: x.values has 1.1 more than once"
                    "name = \"price\"", "name = \"size\"", "line 14: x.name is given to two variables"
                    "name = \"price\"", "", "line 15: x.name is missing"
                    "name = \"size\"", "name = \"size\"\nmin = 1", "line 9: x.min cannot be combined with values"
                    "[\"soup\", \"pie, hot\"]", "[1, 2]", "For numbers, use values"
                    "name = \"sold\"", "name = \"sold\"\nchoices = [\"a\"]", "line 13: y.choices is for the leader's"
                    "size = 3,", "dish = 3,", "line 20: x_constraints.sum.dish is a choice"
                    "size = 3,", "sise = 3,", "is none of the names"
                    "1 }\nmax = 10", "1 }\nmax = 0.5", "line 20: x_constraints.sum is refused. No x was found"
                    "1 }\nmax = 10", "1 }\nmax = 5", "The start breaks"
                    "[[x_constraints]]", "[x_constraints]", "double brackets"
                ] do
                mentions words (refusal (fun () -> load (menu.Replace(right, wrong))))
        }
    ]
