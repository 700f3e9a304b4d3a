/// Starts and values of any size are taken for what they are.
module Unit.ScaleTests

open System
open Expecto
open Zbo
open Unit.Statements

let private always (_: float[]) = true

let tests =
    testList "scales" [
        for name, bound in [ "in a box", 100.0; "without bounds", infinity ] do
            test $"a start near 0 {name} is as good as 0" {
                let cost (x: float[]) =
                    square (x[0] - 40.0) + square (x[1] - 3.0)
                nearAll
                    1.0
                    [ 40.0; 3.0 ]
                    (solveIn 60 1 (behindSolver always cost false (within -bound bound [ -1e-5; 3.0 ]))).X
            }
        test "a start on the floor of a log scale is left" {
            let upper (x: float[]) (y: float[]) =
                simpleUpper x y + simpleUpper x[1..] y[1..]
            let lower (x: float[]) (y: float[]) =
                simpleLower x y + simpleLower x[1..] y[1..]
            let problem =
                BilevelProblem(
                    objective (fun x y _ -> upper x y),
                    objective (fun x y _ -> lower x y),
                    [ 1e-6; 1000.0 ],
                    [ 0.0; 0.0 ],
                    XSet = setOf (within 1e-6 1000.0 [ 1.0; 1.0 ]),
                    XLogarithmic = [| true; true |]
                )
            nearAll 0.15 [ 2.0; 2.0 ] (solve problem).X
        }
        test "nothing diverges within a finite box" {
            let result = solveIn 100 1 (behindSolver always (fun x -> -x[0]) true (integers 1.0 1e14 [ 1.0 ]))
            Expect.notEqual result.StopReason StopReason.Diverged "the reason"
            near 1e12 1e14 result.X[0]
        }
        test "honest values from 1 to 1e14 are no flags" {
            let result =
                solveIn 100 1 (behindSolver always (fun x -> -square x[0]) false (integers 1.0 1e7 [ 1.0 ]))
            Expect.equal (result.X[0], result.FailedEvaluations) (1e7, 0L) $"{result}"
        }
        test "one constant at different whole numbers is a flag" {
            let cost (x: float[]) =
                if x[0] > 6.0 then 1e10 else square (x[0] - 8.0)
            let result = solveIn 40 1 (behindSolver always cost false (integers 0.0 20.0 [ 1.0 ]))
            Expect.equal (result.X[0], Seq.contains "failure-flag" result.WarningCodes) (6.0, true) $"{result}"
        }
        test "a parabola on all the 32-bit integers is solved in 100 calls" {
            let range = integers 0.0 (float Int32.MaxValue) [ 1.0 ]
            Expect.equal
                (solveIn 100 1 (behindSolver always (fun x -> square (x[0] - 1234567.0)) false range)).X[0]
                1234567.0
                "x"
        }
        test "without noise a reported failure is paid for once, and a crash is tried again" {
            let repeats (fail: unit -> bool) =
                let tried = ResizeArray<float[]>()
                let works (x: float[]) =
                    tried.Add x
                    Array.sum x <= 6.0 || fail ()
                let cost (x: float[]) =
                    square (x[0] - 3.0) + 2.0 * square (x[1] - 4.5)
                let options = SolveOptions(MaxResponses = 60L, IsFailure = fun error -> error :? TimeoutException)
                let result = Bilevel.Solve(behindSolver works cost false (integers 0.0 9.0 [ 0.0; 0.0 ]), options)
                Expect.sequenceEqual result.X [ 2.0; 4.0 ] "x"
                tried.Count - Seq.length (Seq.distinct tried)
            Expect.isLessThanOrEqual (repeats (fun () -> false)) 3 "repeats of answers"
            Expect.isGreaterThan (repeats (fun () -> raise (TimeoutException()))) 3 "repeats of crashes"
        }
    ]
