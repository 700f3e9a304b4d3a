module Unit.ReportTests

open System.IO
open System.Xml.Linq
open Expecto
open Zbo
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
            mentions "at its max" page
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
