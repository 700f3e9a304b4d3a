/// Auto's parts, each alone.
module Unit.AutoPartsTests

open Expecto
open Zbo.Core

let private costsOf cost = Costs.exact cost cost

/// A surface in one variable, around 0.
let private line (cost: float -> float) : Surface =
    let bounds = { OfX = Box.unbounded 1; OfY = Box.unbounded 1 }
    fun count move ->
        Surface.ofCost bounds Upper [| 0 |] [| 0.0 |] [| 0.0 |] count move
        |> Ask.run (costsOf (fun x _ -> cost x[0]))
        |> Done

let private fitted (noise: float) (first: float) (cost: float -> float) =
    let demand = Survey.demand (noise < 1e-12) (Thorough 1) (fun _ -> noise)
    let axis = { Index = 0; Radius = first; Below = infinity; Above = infinity }
    (Radius.fit (line cost) (cost 0.0) demand (fun _ -> 1e6) [| axis |] |> Ask.run (costsOf simpleUpper))[0]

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
            let line = {
                Start = 9.0
                Slope = -6.0
                Noise = 1e-12
                Worth = 0.01
                IsCheap = false
                Longest = infinity
            }
            let search limit =
                LineSearch.search line () (fun () t ->
                    Done((), (if t > limit then None else Some((t - 3.0) ** 2.0, ()))))
                |> Ask.run (Costs.exact simpleUpper simpleLower)
                |> snd
            near 1e-9 3.0 (search infinity).Value.Share
            Expect.isLessThanOrEqual (search 0.5).Value.Share 0.5 "a shortened step"
        }
        test "differences in a corner of a narrow box are exact on a quadratic" {
            let box, y = { Min = [| 1.0; 1.99 |]; Max = [| 1.01; 2.0 |] }, [| 1.0; 2.0 |]
            let surface = Surface.ofCost { OfX = Box.unbounded 1; OfY = box } Lower [| 0 |] [| 0.0 |] y
            let axes = [|
                Axis.ofEntry (Box.unbounded 1) [| 0.0 |] 0 0 9.0
                Axis.ofEntry box y 0 1 9.0
                Axis.ofEntry box y 1 2 9.0
            |]
            let hessian =
                Differences.profile surface None true axes
                |> Ask.bind (fun profile -> Differences.hessian surface profile.Value true [| 0; 1; 2 |])
                |> Ask.run (costsOf (fun x y -> x[0] * y[0] + y[0] * y[0] + 3.0 * y[0] * y[1]))
            nearAll 1e-8 [ 0.0; 1.0; 0.0; 1.0; 2.0; 3.0; 0.0; 3.0; 0.0 ] (Array.concat hessian)
        }
        test "a radius is found whatever the unit, and keeps clear of a pole" {
            for unit in [ 1e-4; 1.0; 1e4 ] do
                let fit = fitted 1e-6 0.01 (fun t -> exp (t / unit))
                Expect.equal fit.Shape Curved "the shape"
                near 0.02 1.0 (fit.Parabola.Curvature * unit * unit)
            Expect.isLessThan (fitted 1e-3 0.3 (fun t -> 0.01 / (0.1 + t))).Fitted 0.05 "the radius beside a pole"
        }
        test "under fresh noise an outlier at the centre does not collapse a radius" {
            let demand = Survey.demand false (Thorough 1) (fun _ -> 0.01)
            let axes = [| { Index = 0; Radius = 0.5; Below = infinity; Above = infinity } |]
            let fitted isFresh =
                Radius.fit (line (fun t -> t * t)) 0.1 { demand with IsFresh = isFresh } (fun _ -> 1.0) axes
                |> Ask.run (costsOf simpleUpper)
                |> Array.head
            Expect.isLessThan (fitted false).Fitted 0.05 "the radius that the outlier leaves"
            near 1e-9 2.0 (fitted true).Parabola.Curvature
        }
        test "a Hessian that noise has made vast is dropped, whatever its sign" {
            let first = { FirstY = [| 1.0 |]; Replies = [| [| 1.0 |]; [| 1.0 |] |]; FirstSeed = 0 }
            let scales = Scales.guess (Problem.from [| 0.0 |] [| 1.0 |]) first
            let at = { Leader = [| 0.0 |]; Answer = [| 1.0 |]; Adjoint = [| 0.0 |] }
            let steps = SmallSteps.start scales (Full [| [| 2.0 |] |], None) at
            for one, other in [ 1e3, 1e3; -1e3, -1e3; 1e3, -1e3 ] do
                let old = { Halves = [| [| one |] |], [| [| other |] |]; Scenarios = 100.0; Unresolved = [||] }
                let next, _ =
                    Calibration.hessian (Key.ofSeed 1) 4 (Some old) steps
                    |> Ask.run (costsOf (fun _ y -> y[0] * y[0]))
                    |> Option.get
                near 1e-2 2.0 (Curvature.diagonal next.FollowerHessian).[0]
        }
        test "a curvature is resolved only at radii where it stands clear of the noise" {
            let first = { FirstY = [| 1.0 |]; Replies = [| [| 1.0 |]; [| 1.0 |] |]; FirstSeed = 0 }
            let exact = Scales.guess (Problem.from [| 0.0 |] [| 1.0 |]) first
            let noise = { exact.LowerScale.Noise with Source = Noise.Fresh; Roughness = 0.01; IsSmooth = false }
            let isResolved radius =
                let scales =
                    Scales.withCost Lower { exact.LowerScale with Noise = noise; Radii = [| radius; radius |] } exact
                SmallSteps.start scales (Full [| [| 2.0 |] |], None) {
                    Leader = [| 0.0 |]
                    Answer = [| 1.0 |]
                    Adjoint = [| 0.0 |]
                }
                |> Calibration.hessian (Key.ofSeed 1) 4 None
                |> Ask.run (costsOf (fun _ y -> y[0] * y[0]))
                |> Option.exists (snd >> Calibration.isResolved [| 0 |])
            Expect.equal (isResolved 0.5, isResolved 0.05) (true, false) "a wide radius, and a narrow one"
        }
        test "a kink is told from a sharp bend" {
            Expect.equal (fitted 1e-16 1e-4 (fun t -> abs t + t * t)).Shape Kinked "a kink"
            Expect.equal (fitted 1e-16 1e-4 (fun t -> sqrt (1e-16 + t * t))).Shape Curved "a bend of width 1e-8"
        }
        testPropertyWithConfig
            seeded
            "a directional difference gives the slope of a quadratic, in a corner too"
            (fun (seed: int) ->
                let matrix, direction = definite 3 seed, Gaussian.direction 3 (Key.ofSeed (seed + 1))
                let y, box = [| 1.0; 2.0; 3.0 |], { Min = [| 1.0; 0.0; -infinity |]; Max = [| 5.0; 2.0; infinity |] }
                let first = { FirstY = y; Replies = [| [| 1.0 |]; [| 1.0 |] |]; FirstSeed = 0 }
                let scales = Scales.guess { Problem.from [| 0.0 |] y with YBox = Some box } first
                let difference = Gradient.difference scales 1e3 y direction
                Expect.all difference (fun (_, point) -> Box.clamp box point = point) "a point left the box"
                near
                    1e-8
                    (Vec.dot direction (Dense.times matrix y))
                    (difference
                     |> Array.sumBy (fun (weight, point) -> weight * Vec.dot point (Dense.times matrix point) / 2.0)))
        test "Student's test raises false alarms at its stated rate" {
            let alarms shift =
                [
                    for seed in 1..20_000 ->
                        Gaussian.direction 4 (Key.ofSeed seed) |> Array.map ((+) shift) |> Sample.isAbove 0.0
                ]
                |> List.filter id
                |> List.length
            near (4.0 * sqrt 40.0) 40.0 (float (alarms 0.0))
            Expect.isGreaterThan (alarms 10.0) 19_000 "alarms where there is signal"
        }
        test "rounding is read from the digits" {
            Expect.equal (NoiseTest.precisionOf [| 1.23456; 1.23457; 1.2346 |]) 1.5e-6 "six digits"
            Expect.equal
                (NoiseTest.precisionOf (Array.map (float32 >> float) [| 1.1; 1.2; 1.3 |]))
                3e-8
                "single precision"
            Expect.equal
                (NoiseTest.precisionOf (Array.map sqrt [| 2.0; 3.0; 5.0 |]))
                NoiseTest.Epsilon
                "double precision"
        }
        test "a step on a line is taken for noise, and an inflection or kinks are not" {
            let oscillates (cost: float -> float) =
                NoiseTest.oscillates (Array.init NoiseTest.Measurement (float >> cost))
            Expect.isTrue (oscillates (fun t -> 0.3 * t + floor (t / 4.0))) "a step"
            Expect.isFalse (oscillates (fun t -> (t - 3.5) ** 3.0)) "an inflection"
            for at in [ 2.5; 3.0; 3.2; 4.9 ] do
                Expect.isFalse (oscillates (fun t -> abs (t - at) + abs (t - 5.0))) $"kinks at {at} and 5"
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
