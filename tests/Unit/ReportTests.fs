module Unit.ReportTests

open System.IO
open System.Xml.Linq
open Expecto
open Zbo
open Zbo.Problems
open Zbo.Reports

let tests =
    testList "reports" [
        test "names stay text in the page, the plots and the terminal" {
            let name = "<script>alert(1)</script> a_{b} \u001b[2J"
            let plain = simple ()
            let result =
                solve (
                    BilevelProblem(
                        plain.Upper,
                        plain.Lower,
                        [ 0.0 ],
                        [ 0.0 ],
                        XNames = [| name |],
                        XSet = boxed [ 0.0 ] [ 1.0 ]
                    )
                )
            let page = Report.ToHtml result
            Expect.isFalse (page.Contains "<script") "a script in the page"
            mentions "&lt;script&gt;alert(1)&lt;/script&gt; a_{b}" page
            mentions "<td>leader</td><td>max</td><td>4</td>" page
            let ids = [ for found in System.Text.RegularExpressions.Regex.Matches(page, "id=\"[^\"]*") -> found.Value ]
            Expect.equal (List.distinct ids) ids "a shared id would clip one plot by another's frame"
            mentions "<script>alert(1)" (XElement.Parse(Plot.Path(result).ToSvg()).Value)
            Expect.isFalse (result.ToString().Contains '\u001b') "an escape in the summary"
        }
        test "the page stays small and needs no network, for many variables and evaluations" {
            let problem =
                BilevelProblem(
                    Objective(fun x y _ -> square (x[0] - 1.0) + y[0]),
                    Objective(fun x y _ -> square (y[0] - x[0])),
                    Array.zeroCreate<float> 8192,
                    [ 0.0 ]
                )
            let page = Report.ToHtml(solveWith (PenaltyMethod(OuterStep = 1e-3)) 1_000_000 problem)
            Expect.isLessThan page.Length 250_000 "characters"
            mentions "the first 12 of 8192" page
            Expect.isFalse (page.Contains "src=" || page.Contains "href=" || page.Contains "url(http") "a link"
        }
        test "the page has the problem's name, and then x and y" {
            let page =
                Report.ToHtml(
                    solve (
                        BilevelProblem([ 0.0 ], [ 0.0 ], Name = "Tolls & fares")
                            .WithCosts(simple().Upper, simple().Lower)
                    )
                )
            let places = [ "<h1>Tolls &amp; fares"; "x[0]"; "y[0]"; "Evaluations"; "<svg" ] |> List.map page.IndexOf
            Expect.isAscending (0 :: places) "the order"
        }
        test "slopes from before the last step are not passed off as the answer's" {
            let exact (result: BilevelResult) = 4.0 * (result.X[0] - 2.0)
            let sloped, others =
                [ 10..100 ]
                |> List.map (fun budget -> solveWith (AutoMethod()) budget (simple ()))
                |> List.partition (fun result -> not (isNull result.Hypergradient))
            Expect.isTrue (others |> List.exists (fun result -> result.X[0] > 0.0)) "some budget ends a run on a step"
            Expect.all others (fun result -> not result.Stationarity.HasValue) "a length without its slopes"
            for result in solve (simple ()) :: sloped do
                near 1e-3 (exact result) result.Hypergradient[0]
        }
        test "ticks differ however narrow the range" {
            for low, high in [ 25_010_000.0, 25_030_000.0; 1.0, 1.0000001; -3e-9, -2.99e-9; 1e15, 1.0001e15 ] do
                let plot = Plot("", "", "", [| Curve("", [| 0.0; 1.0 |], [| low; high |]) |])
                let labels =
                    XElement.Parse(plot.ToSvg()).Descendants() |> Seq.filter (fun part -> part.Name.LocalName = "text")
                let values = [
                    for label in labels do
                        if label.Attribute(XName.Get "text-anchor").Value = "end" then
                            float (label.Value.Replace(",", ""))
                ]
                Expect.isGreaterThan values.Length 2 "ticks"
                Expect.equal (List.distinct values) values "a label is repeated"
                Expect.all
                    values
                    (fun value -> abs (value - (low + high) / 2.0) < high - low)
                    "a label is off the range"
        }
        test "the cost has an error band under noise, and only then" {
            let band problem =
                (Plot.UpperValue(solveWith (AutoMethod()) 5000 problem)).Curves[0].Low
            let noisy = band (Synthetic.Quadratic(2, 2, 2.0, 1).WithSeededNoise 1.0).Problem
            Expect.isGreaterThan (noisy |> Seq.filter System.Double.IsFinite |> Seq.length) 3 "points of the band"
            Expect.isNull (band (simple ())) "a band without noise"
        }
        test "a maximising run's page has its statement, and its line leaves out what is not on offer" {
            let problem =
                BilevelProblem(
                    objective (fun x y _ -> -(simpleUpper x y)),
                    simple().Lower,
                    [ 2.0 ],
                    [ 3.0 ],
                    MaximiseUpper = true,
                    XSet = boxed [ -7.0 ] [ 9.0 ]
                )
            let result = solve (problem.AtMost(Level.Upper, ConstraintFunction(fun x _ -> exp x[0]), 1.0, "cap"))
            for words in
                [
                    "ψ, maximised"
                    "<td>2</td><td>-7</td><td>9</td>"
                    "<td>at most 1</td>"
                    "The follower&#39;s cost"
                    "<td>Time</td>"
                ] do
                mentions words (Report.ToHtml result)
            let curves = Plot.UpperValue(result).Curves
            Expect.all curves[0].Y (fun value -> value < -9.99) "the line"
            Expect.isTrue
                (curves |> Seq.exists (fun one -> one.Name = "infeasible" && one.IsScattered && Seq.max one.Y > -9.0))
                "the marks"
        }
        test "a global run marks the values whose y was refuted" {
            let cost = objective (fun x y _ -> square (x[0] - y[0]))
            let within = boxed [ -1.0 ] [ 1.0 ]
            let problem =
                BilevelProblem(
                    cost,
                    objective (fun x y _ -> -square(x[0] - y[0])),
                    [ 0.5 ],
                    [ 0.9 ],
                    XSet = within,
                    YSet = within
                )
            let curves = (Plot.UpperValue(solveWith (AutoMethod(Search = SearchKind.Global)) 20_000 problem)).Curves
            Expect.isTrue
                (Seq.min curves[0].Y > 0.999 && Seq.min curves[1].Y < 0.5 && curves[1].Name.Contains "refuted")
                "the two curves"
        }
        test "a modelled ψ has a slice along the variable that matters, and no other" {
            let steps = objective (fun _ y _ -> floor (4.0 * abs (y[0] - 3.0)))
            let problem =
                BilevelProblem([ 9.0; 5.0 ], [ 0.0 ], XSet = FeasibleSet.Box(0.0, 10.0), Follower = FollowerKind.Solver)
                    .WithCosts(steps, steps)
                    .WithSolver(FollowerSolver(fun x _ _ -> [ x[0] ]))
            let result = Bilevel.Solve(problem, SolveOptions(MaxResponses = 80L))
            let slice = Seq.exactlyOne result.Slices
            near 0.7 3.0 (Seq.zip slice.Means slice.Positions |> Seq.min |> snd)
            mentions "ψ along x[0]" (Report.ToHtml result)
        }
        test "a variable on a log scale is drawn on one, also from a stored result" {
            let steps = objective (fun _ y _ -> floor (4.0 * abs (log10 y[0] + 2.0)))
            let solved isLogarithmic =
                let problem =
                    BilevelProblem(
                        [ 10.0 ],
                        [ 1.0 ],
                        XSet = FeasibleSet.Box(1e-6, 100.0),
                        XLogarithmic = [ isLogarithmic ],
                        Follower = FollowerKind.Solver
                    )
                        .WithCosts(steps, steps)
                        .WithSolver(FollowerSolver(fun x _ _ -> [ x[0] ]))
                Bilevel.Solve(problem, SolveOptions(MaxResponses = 60L))
            for isLogarithmic in [ true; false ] do
                let result = solved isLogarithmic
                let stored = BilevelResult.FromJson(result.ToJson())
                Expect.equal (Plot.Slice(stored, Seq.exactlyOne stored.Slices).LogX) isLogarithmic "the slice's axis"
                Expect.equal (Plot.Path result).LogY isLogarithmic "the path's axis"
                mentions $"{result.Responses} solves)" (Report.ToHtml result)
        }
        test "a run that never evaluated has a report too" {
            mentions "budget ran out" (Report.ToHtml(solveWith (AutoMethod()) 1 (simple ())))
        }
        test "zbo report makes from a checkpoint the page that solve made" {
            inFolder (fun folder ->
                Tool.prepare folder "plain" ""
                Tool.isSolved (
                    Tool.run folder (Tool.solveArguments @ [ "--checkpoint"; "run.zbo"; "--report"; "live.html" ])
                )
                Tool.exits 0 (Tool.run folder [ "report"; "run.zbo" ])
                let page name =
                    File.ReadAllText(Path.Combine(folder, name))
                Expect.equal (page "run.html") (page "live.html") "the pages")
        }
        test "the demo closes at least half of the gap" {
            inFolder (fun folder ->
                let closed =
                    System.Text.RegularExpressions.Regex.Match(
                        (Tool.run folder [ "demo" ]).Output,
                        @"closes ([\d.]+)%"
                    )
                Expect.isGreaterThan (float closed.Groups[1].Value) 50.0 "percent")
        }
    ]
