/// The parts that all searches share, against closed forms.
module Unit.SharedPartsTests

open Expecto
open Zbo.Core
open Unit.Statements

let private property name (check: int -> unit) =
    testPropertyWithConfig seeded name check

let private draw (part: int) (size: int) (seed: int) =
    Gaussian.direction size (Key.child part (Key.ofSeed seed))

let private uniform (part: int) (seed: int) =
    Key.uniform (Key.child part (Key.ofSeed seed))

/// A variable of each kind and scale, in random bounds.
let private variables (seed: int) = [|
    for k in 0..3 ->
        let least = 0.3 + 5.0 * uniform k seed
        let most = (least + 2.0) * exp (3.0 * uniform (4 + k) seed)
        let real = (Variable.reals [| ceil least |] (Some { Min = [| least |]; Max = [| most |] }))[0]
        { (if k < 2 then real else Variable.asInteger real) with IsLogarithmic = k % 2 = 1 }
|]

let private contextOf (layout: Layout) (problem: Problem) = {
    Context.create (Goal.Minimum, None) layout problem (Key.ofSeed 1) with
        Left = 1e5
}

let private domainOf (context: Context) =
    Domain.create context (BasePoint.create context 0 (context.Task.StartX, context.Task.StartY))

let private trial (x: float) (value: float) : Trial = {
    Choice = [| x |]
    Reply = [||]
    OnEach = [| [| value |] |]
    Readings = [| value |]
}

let private ofVariables =
    testList "variables" [
        property
            "any coordinate gives a value that the variable takes, and the start and the bounds are exact"
            (fun seed ->
                for one, at in Array.zip (variables seed) (Vec.scale 20.0 (draw 0 4 seed)) do
                    let value = Variable.value one at
                    Expect.isTrue
                        (one.Least <= value && value <= one.Most && (one.Takes.IsReal || value = round value))
                        $"{value}"
                    for own in [ one.Origin; one.Least; one.Most ] do
                        Expect.equal (Variable.value one (Variable.coordinate one own)) own "there and back")
        property "a chart's box is 1 wide, and a site that has been snapped stays" (fun seed ->
            let all = variables seed
            let centre =
                all
                |> Array.map (fun one -> Variable.nearest one (one.Least + uniform 9 seed * (one.Most - one.Least)))
            let chart =
                Chart.create (all, all |> Array.map (fun one -> Chart.width true one 1.0)) (Everywhere, [||]) centre
            let snapped = chart.Snap(Vec.addScaled (chart.SiteOf centre) 0.3 (draw 1 4 seed))
            nearAll 1e-12 (Array.create 4 1.0) (Vec.subtract chart.Room.Max chart.Room.Min)
            nearAll 1e-12 snapped (chart.Snap snapped)
            Expect.equal (chart.ChoiceAt(chart.SiteOf centre)) centre "the centre")
    ]

let private ofTrials =
    testList "trials" [
        property "a trial's means leave failed scenarios out, and its rises are paired" (fun seed ->
            let context, seeds =
                contextOf Layout.plain (Problem.from [| 0.0 |] [| 0.0 |]), Array.init 9 ((+) (abs (seed % 1000)))
            let cost (x: float[]) _ (own: int) =
                if own % 3 = 0 then nan else x[0] + normal 0 own
            let at (x: float) =
                (Trial.take (domainOf context) seeds ([| x |], [| 0.0 |]) [| [| 0.0 |] |]
                 |> Ask.run (Costs.seeded cost cost))
                    .Value
            near 1e-12 (seeds |> Array.filter (fun own -> own % 3 <> 0) |> Array.averageBy (normal 0)) (at 0.0).Value
            nearAll 1e-12 (Array.create 6 0.01) (Sample.finite (Trial.rises (at 0.0) (at 0.01)))
            Expect.equal
                (Trial.isAbove 0.0 (at 0.01) (at 0.0), Trial.isWhole (at 0.0))
                (true, false)
                "higher, and whole")
        property "a trial that meets the constraints goes before any that does not" (fun seed ->
            let values = draw 0 2 seed
            let feasible, broken =
                Trial.rank 0.0 (trial 0.0 values[0]), Trial.rank (1e-9 + uniform 1 seed) (trial 1.0 values[1])
            Expect.isLessThan feasible broken "the order")
        property "a history keeps its latest trials and its best, and no more" (fun seed ->
            let best, count = trial -1.0 -1.0, int (2.0 * uniform 0 seed * float History.Capacity)
            let history =
                [| for k in 0..count -> trial (float k) 0.0 |]
                |> Array.chunkBySize 150
                |> Array.fold (fun sofar some -> History.add best some sofar) (History.ofTrials [ best ])
            Expect.equal history.Trials.Length (min (count + 2) (History.Capacity + 1)) "the trials"
            Expect.all [ -1.0; float count ] (fun x -> History.isTried history [| x |]) "the best and the last")
    ]

let private ofSteps =
    testList "steps" [
        property
            "the trust radius grows with the ratio, shrinks on failure, and holds a step that succeeded"
            (fun seed ->
                let radius, ratios = exp (draw 0 1 seed).[0], Array.sort (draw 1 2 seed)
                let length = radius * (0.01 + 0.99 * uniform 2 seed)
                let after (ratio: float) = TrustRadius.next ratio length radius
                Expect.isLessThanOrEqual (after ratios[0]) (after ratios[1]) "monotone"
                Expect.all [ nan; -infinity; 0.0 ] (fun ratio -> after ratio < length) "after a failure"
                Expect.isTrue
                    (after 0.5 >= length && after 0.5 <= radius && after 1.0 >= 2.0 * length)
                    "after a success")
        property "a sample is confirmed by two large sets in a row that gain nothing, and by nothing else" (fun seed ->
            let sets = [
                for k in 0..3 ->
                    (if uniform k seed < 0.7 then 16 else 4), (if uniform (4 + k) seed < 0.7 then 0.1 else 2.0)
            ]
            let last =
                sets
                |> List.fold
                    (fun sample (count, gain) -> GrowingSample.reviewed count 1.0 { sample with Gained = gain })
                    GrowingSample.start
            Expect.equal (GrowingSample.isConfirmed last) (List.forall ((=) (16, 0.1)) sets[2..]) $"{sets}")
        property "differences give every output's quadratic, beside bounds and a wall of failures" (fun seed ->
            let slopes, curvatures =
                Array.init 2 (fun k -> draw k 3 seed), Array.init 2 (fun k -> draw (2 + k) 4 seed)
            let row (v: float[]) =
                let terms = [| v[0] * v[0] / 2.0; v[1] * v[1] / 2.0; v[2] * v[2] / 2.0; v[0] * v[2] |]
                Array.init 2 (fun k -> if v[2] > 0.0 then nan else Vec.dot slopes[k] v + Vec.dot curvatures[k] terms)
            let surface: Surface =
                fun count move -> Done(Array.init count (move >> Move.toStep 3 >> row) |> Array.concat)
            let axes = [|
                for i, below in Seq.indexed [ uniform 4 seed; 0.0; 9.0 ] ->
                    { Index = i; Radius = 0.3; Below = below; Above = 0.4 }
            |]
            let settled ask = answerWith (fun _ -> [||]) ask
            let central = Differences.profiles surface None true axes
            let completed =
                Differences.profiles surface None false axes |> Attempt.bind (Differences.completed surface)
            for found in [ (settled central).Value; (settled completed).Value ] do
                let mixed = settled (Differences.mixed surface found false [| struct (0, 2) |])
                for k in 0..1 do
                    nearAll 1e-7 slopes[k] (Differences.slopes found[k])
                    nearAll 1e-6 curvatures[k] (Array.append (found[k].Parabolas |> Array.map _.Curvature) mixed[k]))
    ]

let private ofFollowers =
    testList "followers" [
        property "a follower gives the same answer by its cost as by its solver" (fun seed ->
            let x, box = draw 0 2 seed, cube 2 -0.5 3.0
            let respond (x: float[]) =
                Box.clamp box [| x[0] + x[1]; sin x[0] |]
            let reply (point: Point) =
                if point.Level.IsRespond then
                    respond point.X
                else
                    [| cosh (point.Y[0] - point.X[0] - point.X[1]) + square (point.Y[1] - sin point.X[0]) |]
            for layout in [ Layout.plain; Layout.withSolver 2 false Layout.plain ] do
                let context = contextOf layout { Problem.from x [| 0.0; 0.0 |] with YBox = Some box }
                let found =
                    Follower.respond (Follower.create context (domainOf context)) (x, [| 1.0; 1.0 |])
                    |> answerWith (rowsFor layout reply)
                nearAll 1e-3 (respond x) found.Value.Reply)
        property
            "an expanded ask gets the joined replies, pays for a point once, and fails with any of its parts"
            (fun seed ->
                let ys, paid = draw 0 3 seed, ref 0
                let cost (x: float[]) (y: float[]) =
                    paid.Value <- paid.Value + 1
                    if x[0] > 1.0 && y[0] = ys[2] then nan else x[0] * y[0]
                let parts (point: Point) = [| for y in ys -> { point with Y = [| y |] } |]
                let total _ _ (replies: float[][]) = [| Array.sumBy Array.head replies |]
                let values =
                    Ask.points [|
                        for x in [ 0.5; 2.0; 0.5 ] -> { Level = Upper; X = [| x |]; Y = [| 0.0 |]; Seed = 0 }
                    |]
                    |> Expansion.translate (Layout.plain, NeverPaid) (parts, total)
                    |> Ask.run (Costs.exact cost cost)
                nearAll 1e-12 (Array.create 2 (Array.sum ys / 2.0)) [ values[0]; values[2] ]
                Expect.equal (System.Double.IsNaN values[1], paid.Value) (true, 6) "the failure, and the calls")
    ]

let tests = testList "shared parts" [ ofVariables; ofTrials; ofSteps; ofFollowers ]
