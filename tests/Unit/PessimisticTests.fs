/// A follower that breaks its ties against the leader.
module Unit.PessimisticTests

open System.IO
open Expecto
open Zbo.Core

let private reals (letter: string) (count: int) (least: float, most: float) = [
    for i in 1..count -> Variable.real $"{letter}{i}" (least, most)
]

let private stated
    (x: Variable list)
    (y: Variable list)
    (upper: float[] -> float[] -> float)
    (lower: float[] -> float[] -> float)
    =
    ByName.model x y
    |> ByName.withCosts (fun x y _ -> upper x.Values y.Values) (fun x y _ -> lower x.Values y.Values)

/// The follower splits x between two uses, and does not care how. The first costs the leader 2, and the second gains 1.
let private split (lower: float[] -> float[] -> float) =
    stated (reals "x" 1 (0.0, 3.0)) (reals "y" 2 (0.0, 4.0)) (fun x y -> square (x[0] - 3.0) + 2.0 * y[0] - y[1]) lower

let private flat = split (fun x y -> square (y[0] + y[1] - x[0]))

let private isAt (tolerance: float) (x: float, value: float) (found: Solution) =
    Expect.equal found.Outcome.Stop Stop.Converged $"{found}"
    nearAll tolerance [ x; value ] [ found.Outcome.X[0]; found.Outcome.UpperValue ]

let tests =
    testList "pessimistic ties" [
        test "a flat follower and a linear one give the leader the worst of their ties" {
            let linear = split (fun _ y -> -y[0] - y[1]) |> Model.atMostZero Lower (fun x y -> y[0] + y[1] - x[0])
            for model in [ flat; linear ] do
                isAt 1e-3 (2.0, 5.0) (model |> Model.pessimistic None |> Model.solve)
                near 1e-3 -3.0 (Model.solve model).Outcome.UpperValue
        }

        test "a follower with one answer is as under the optimistic reading, until a tolerance gives it room" {
            let model =
                stated
                    (reals "x" 1 (-5.0, 5.0))
                    (reals "y" 1 (-9.0, 9.0))
                    (fun x y -> square (x[0] - 1.0) + y[0])
                    simpleLower
            isAt 1e-3 (0.5, 0.75) (model |> Model.pessimistic None |> Model.solve)
            // y may be 0.5 above x.
            let found = model |> Model.pessimistic (Some 0.25) |> Model.solve
            nearAll 2e-3 [ 0.5; 1.25 ] [ found.Outcome.X[0]; found.Outcome.UpperValue ]
        }

        test "a tolerance counts near ties among integers" {
            let model =
                stated
                    [ Variable.integer "x" (0.0, 1.0) ]
                    [ Variable.integer "y" (0.0, 3.0) ]
                    (fun x y -> 1.5 * x[0] + y[0])
                    (fun x y -> (0.1 + x[0]) * y[0])
            isAt 0.0 (0.0, 0.0) (model |> Model.pessimistic None |> Model.solve)
            isAt 0.0 (1.0, 1.5) (model |> Model.pessimistic (Some 0.25) |> Model.solve)
        }

        test "of very many ties, the worst is found" {
            let switches = [ for j in 1..9 -> Variable.integer $"y{j}" (0.0, 1.0) ]
            let upper (x: float[]) (y: float[]) =
                y |> Array.mapi (fun j on -> on * (float j - x[0])) |> Array.sum |> (+) (3.5 * x[0])
            isAt
                0.0
                (5.0, 23.5)
                (stated [ Variable.integer "x" (0.0, 9.0) ] switches upper (fun _ _ -> 0.0)
                 |> Model.pessimistic None
                 |> Model.solve)
        }

        test "the leader's constraints hold at every tie" {
            let found =
                flat |> Model.atMostZero Upper (fun _ y -> y[1] - 1.5) |> Model.pessimistic None |> Model.solve
            near 1e-2 1.5 found.Outcome.X[0]
            Expect.isLessThanOrEqual found.Outcome.X[0] 1.501 $"{found}"
        }

        test "a worst tie that no local solve leads to is found by the challenge" {
            // Within 1 of x the follower pays nothing. The leader's cost rises to both ends, and most to the far one.
            let model =
                stated
                    (reals "x" 1 (-1.0, 1.0))
                    [ Variable.real "y" (-3.0, 3.0) |> Variable.startingAt -0.9 ]
                    (fun x y -> square (y[0] + 0.5) + square x[0])
                    (fun x y -> square (max 0.0 (abs (y[0] - x[0]) - 1.0)))
            let found = model |> Model.pessimistic None |> Model.solve
            nearAll 1e-2 [ -0.5; 1.25 ] [ found.Outcome.X[0]; found.Outcome.UpperValue ]
        }

        test "a file states both, and a solver alone is refused with advice" {
            let load (lines: string) =
                let found = ref None
                inFolder (fun folder ->
                    let path = Path.Combine(folder, "problem.toml")
                    File.WriteAllText(
                        path,
                        $"command = [\"a\"]\n{lines}\n[x]\nstart = 1\n[y]\nstart = 1\ninteger = true\n"
                    )
                    found.Value <- Some (Zbo.Cli.ProblemFile.Load(path, ignore)).Problem)
                found.Value.Value
            let problem = load "ties = \"pessimistic\"\ntie_tolerance = 0.5"
            Expect.equal
                (problem.Ties, problem.TieTolerance.Value, problem.YInteger[0])
                (Zbo.TieRule.Pessimistic, 0.5, true)
                "the problem"
            mentions
                "line 2: ties is refused. Pessimistic ties need the follower's cost. With a solver alone, the solver must break the tie"
                (refusal (fun () -> load "ties = \"pessimistic\"\nfollower = \"solver\""))
            mentions "line 2: tie_tolerance is refused" (refusal (fun () -> load "tie_tolerance = 0.5"))
        }
    ]
