/// Auto's parts, each alone.
module Unit.AutoPartsTests

open Expecto
open Zbo.Core

let private frameOf (problem: Problem) =
    Frame.guess problem { UpperAtStart = 1.0; LowerAtStart = 1.0; OpeningSeed = 0 }

let private definite size seed =
    let rows = Array.init size (fun i -> Gaussian.direction size (Key.child i (Key.ofSeed seed)))
    Dense.init size size (fun i j -> Vec.dot rows[i] rows[j] + (if i = j then 0.1 else 0.0))

let tests =
    testList "auto's parts" [
        testPropertyWithConfig seeded "a step in a box meets the optimality conditions" (fun (seed: int) ->
            let matrix, gradient = definite 6 seed, Gaussian.direction 6 (Key.ofSeed (seed + 1))
            let steps = {
                Min = [| -0.1; 0.0; -1.0; -infinity; 0.0; -0.3 |]
                Max = [| 0.1; 1.0; 0.0; infinity; 0.0; 0.2 |]
            }
            let step = (Subproblem.inBox (Full matrix) gradient steps).Step
            nearAll 1e-7 step (Box.clamp steps (Vec.subtract step (Vec.add gradient (Dense.times matrix step)))))
        testPropertyWithConfig
            seeded
            "limited memory multiplies and solves as the dense update does"
            (fun (seed: int) ->
                let matrix, free = definite 5 seed, [| true; false; true; true; false |]
                let learnt start =
                    List.fold
                        (fun model k ->
                            let s = Gaussian.direction 5 (Key.child k (Key.ofSeed seed)) in
                            Curvature.update s (Dense.times matrix s) model)
                        start
                        [ 10..12 ]
                let dense, limited, v =
                    learnt (Full(Dense.ofDiagonal (Array.create 5 2.0))),
                    learnt (Limited(Array.create 5 2.0, [])),
                    [| 1.0 .. 5.0 |]
                nearAll 1e-7 (Curvature.times dense v) (Curvature.times limited v)
                nearAll 1e-3 (Curvature.solver free dense v) (Curvature.solver free limited v))
        test "a measured Hessian is mirrored where negative, and no flatter than its error" {
            let repaired error =
                Dense.diagonal (Dense.positive [| 1e-12; 1e-12 |] error (Dense.ofDiagonal [| -2.0; 0.0 |]))
            near 1e-9 2.0 (repaired None).[0]
            Expect.isGreaterThanOrEqual (repaired (Some(Dense.ofDiagonal [| 0.0; 0.5 |]))).[1] 0.5 "the flat direction"
        }
        test "a line search lands on a parabola's vertex, past failures too" {
            let line = { Start = 9.0; Slope = -6.0; Blur = 1e-12; Worth = 0.01; Longest = infinity }
            let search limit =
                LineSearch.search line (fun t -> Done(if t > limit then None else Some((t - 3.0) ** 2.0, ())))
                |> Ask.run (Costs.exact simpleUpper simpleLower)
            near 1e-9 3.0 (search infinity).Value.Share
            Expect.isLessThanOrEqual (search 0.5).Value.Share 0.5 "a shortened step"
        }
        test "differences in a corner of a narrow box are exact on a quadratic" {
            let problem = {
                Problem.from [| 0.0 |] [| 1.0; 2.0 |] with
                    YBox = Some { Min = [| 1.0; 1.99 |]; Max = [| 1.01; 2.0 |] }
            }
            let frame, cost =
                frameOf problem, fun (x: float[]) (y: float[]) -> x[0] * y[0] + y[0] * y[0] + 3.0 * y[0] * y[1]
            let anchor, sounding =
                Stencil.plain frame Lower problem.StartX problem.StartY,
                { Scenarios = Fixed 0; XShare = 9.0; YShare = 9.0; IsTwoSided = true }
            let hessian =
                LocalModel.hessian frame anchor sounding (Frame.allIndices frame) (fun _ _ -> true)
                |> Ask.run (Costs.exact cost cost)
            nearAll 1e-8 [ 0.0; 1.0; 0.0; 1.0; 2.0; 3.0; 0.0; 3.0; 0.0 ] (Array.concat hessian.Value)
        }
        test "a noisy step is taken whole while it is long, and averaged once it is not" {
            near 0.02 1.0 (Shrinkage.blend 10 0.1 100.0 1.0).Share
            near 1e-12 0.2 (Shrinkage.blend 10 0.25 1.1 1.0).Share
        }
        test "rounding is read from the digits" {
            Expect.equal (NoiseTest.precisionOf [| 1.23456; 1.23457; 1.2346 |]) 1.5e-6 "six digits"
            Expect.equal
                (NoiseTest.precisionOf (Array.map (float32 >> float) [| 1.1; 1.2; 1.3 |]))
                3e-8
                "single precision"
            Expect.equal (NoiseTest.precisionOf (Array.map sqrt [| 2.0; 3.0; 5.0 |])) Frame.Epsilon "double precision"
        }
        test "asks side by side share their batches" {
            let at x =
                Ask.points [| { Level = Upper; X = [| x |]; Y = [| 3.0 |]; Seed = 0 } |]
            let both = Ask.both (at 2.0 |> Ask.bind (fun first -> at (first[0] + 3.0))) (at 3.0)
            Expect.equal
                (match both with
                 | Evaluate(batch, _) -> batch.Count
                 | Done _ -> 0)
                2
                "the first batch"
            Expect.equal (Ask.run (Costs.exact simpleUpper simpleLower) both) ([| 9.0 |], [| 4.0 |]) "the results"
        }
    ]
