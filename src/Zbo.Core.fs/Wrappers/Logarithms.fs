/// Log scales. A method sees the logarithm of a variable over its start, and the black box and the result see plain units.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Logarithms

let inward (variables: Variable[]) (point: float[]) : float[] =
    Array.map2 Variable.coordinate variables point

/// A variable as the method sees it.
let linear (variable: Variable) : Variable =
    let seen = Variable.coordinate variable
    {
        variable with
            Origin = seen variable.Origin
            Least = seen variable.Least
            Most = seen variable.Most
            Rest = seen variable.Rest
            IsLogarithmic = false
    }

let private bounds (variables: Variable[]) : Box =
    Variable.box (Array.map linear variables)

let private outward (variables: Variable[]) : float[] -> float[] =
    let maps = variables |> Array.map (fun one -> if one.IsLogarithmic then Variable.value one else id)
    Array.mapi (Array.get maps)

let private hasAny (variables: Variable[]) : bool = Array.exists _.IsLogarithmic variables

/// Slopes, or typical changes, over the plain point that they were taken at.
let private relative (variables: Variable[]) (point: float[]) (values: float[]) : float[] =
    values |> Array.mapi (fun i value -> if variables[i].IsLogarithmic then value / point[i] else value)

/// The replies to a batch in plain units, with a solver's answers as the method is to see them.
let private replies (ofY: Variable[]) (plain: Point -> Point) (batch: Batch) : Ask<float[]> =
    let answered (level: Level) (row: float[]) =
        if level.IsRespond then
            Array.append (inward ofY row[.. ofY.Length - 1]) row[ofY.Length ..]
        else
            row
    let asked = { batch with Reader = fun () -> batch.Reader() >> plain }
    if hasAny ofY && batch.Uppers < batch.Count then
        Ask.replies asked |> Ask.map (Array.map2 answered (Layout.levels batch) >> Array.concat)
    else
        Ask.values asked

/// What is measured in the method's units alone is left out: the slope's length, and the follower's distance.
let private reported (ofX: Variable[], ofY: Variable[]) (answer: Answer -> Answer) (report: Report) : Report =
    let own, plain, toX, toY = report.Assessed, answer report.Assessed.Answer, outward ofX, outward ofY
    let price (level: Level, i: int, found: float) =
        let scale, point = if level.IsUpper then ofX, plain.X else ofY, plain.Y
        level, i, (if scale[i].IsLogarithmic then found / point[i] else found)
    {
        report with
            Assessed = {
                own with
                    Answer = plain
                    Hypergradient = own.Hypergradient |> Option.map (relative ofX plain.X)
                    HypergradientError = own.HypergradientError |> Option.map (relative ofX plain.X)
                    FollowerDistance = own.FollowerDistance |> Option.filter (fun _ -> not (hasAny ofY))
            }
            Found = {
                Findings.map (toX, toY, id) report.Found with
                    BoundPrices = List.map price report.Found.BoundPrices
            }
    }

/// The scheme that `create` makes for the problem on these scales. Such an entry must lie in a box above 0.
let scheme (ofX: Variable[], ofY: Variable[]) (create: Problem -> Scheme<obj>) (problem: Problem) : Scheme<obj> =
    let toX, toY = outward ofX, outward ofY
    let inner =
        create {
            problem with
                StartX = inward ofX problem.StartX
                StartY = inward ofY problem.StartY
                XRegion =
                    if (Region.box problem.XRegion).IsSome then
                        Region.restated toX (bounds ofX, inward ofX problem.StartX) problem.XRegion
                    else
                        problem.XRegion
                YBox = problem.YBox |> Option.map (fun _ -> bounds ofY)
                XScale = problem.XScale |> Option.map (relative ofX problem.StartX)
                YScale = problem.YScale |> Option.map (relative ofY problem.StartY)
        }
    let plain (point: Point) = { point with X = toX point.X; Y = toY point.Y }
    let answer (own: Answer) = {
        own with
            X = toX own.X
            Y = toY own.Y
            Stationarity = own.Stationarity |> Option.filter (fun _ -> not (hasAny ofX))
    }
    let restatement = {
        Restatement.none with
            Asked = Ask.translate (replies ofY plain)
            Answered = answer
            Reported = reported (ofX, ofY) answer
    }
    let opened (first: FirstReplies) =
        inner.Open { first with FirstY = inward ofY first.FirstY }
    Scheme.restated (problem, inner.Layout) restatement { inner with Open = opened }
