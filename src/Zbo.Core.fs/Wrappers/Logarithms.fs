/// Log scales. A method sees the logarithm of a variable over its start, and the black box and the result see plain units.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Logarithms

/// Which entries of x or of y are on a log scale, and their start and bounds in plain units.
type private Scale = { IsLogarithmic: bool[]; Origin: float[]; Plain: Box }

let private inward (scale: Scale) (point: float[]) : float[] =
    point |> Array.mapi (fun i at -> if scale.IsLogarithmic[i] then log (at / scale.Origin[i]) else at)

let private bounds (scale: Scale) : Box = { Min = inward scale scale.Plain.Min; Max = inward scale scale.Plain.Max }

/// The way back. The start and the bounds come out exact.
let private outward (scale: Scale) : float[] -> float[] =
    let box, plain = bounds scale, scale.Plain
    Array.mapi (fun i at ->
        if not scale.IsLogarithmic[i] then at
        elif at <= box.Min[i] then plain.Min[i]
        elif at >= box.Max[i] then plain.Max[i]
        else System.Math.Clamp(scale.Origin[i] * exp at, plain.Min[i], plain.Max[i]))

/// Slopes, or typical changes, over the plain point that they were taken at.
let private relative (scale: Scale) (point: float[]) (values: float[]) : float[] =
    values |> Array.mapi (fun i value -> if scale.IsLogarithmic[i] then value / point[i] else value)

/// A solver's answer, with any padding, as the method is to see it.
let private answered (ofY: Scale) (row: float[]) : float[] =
    Array.append (inward ofY row[.. ofY.Origin.Length - 1]) row[ofY.Origin.Length ..]

let rec private translate (ofY: Scale) (plain: Point -> Point) (asked: Ask<'T>) : Ask<'T> =
    match asked with
    | Done _ -> asked
    | Evaluate(batch, resume) ->
        let told (values: float[]) =
            if Array.contains true ofY.IsLogarithmic && batch.Uppers < batch.Count then
                Array.chunkBySize (values.Length / batch.Count) values
                |> Array.map2 (fun (level: Level) -> if level.IsRespond then answered ofY else id) (Layout.levels batch)
                |> Array.concat
            else
                values
        Evaluate({ batch with Reader = fun () -> batch.Reader() >> plain }, told >> resume >> translate ofY plain)

/// What is measured in the method's units alone is left out: the slope's length, and the follower's distance.
let private reported (ofX: Scale, ofY: Scale) (answer: Answer -> Answer) (report: Report) : Report =
    let own, plain, toX, toY = report.Assessed, answer report.Assessed.Answer, outward ofX, outward ofY
    let price (level: Level, i: int, found: float) =
        let scale, point = if level.IsUpper then ofX, plain.X else ofY, plain.Y
        level, i, (if scale.IsLogarithmic[i] then found / point[i] else found)
    {
        report with
            Assessed = {
                own with
                    Answer = plain
                    Hypergradient = own.Hypergradient |> Option.map (relative ofX plain.X)
                    HypergradientError = own.HypergradientError |> Option.map (relative ofX plain.X)
                    FollowerDistance =
                        own.FollowerDistance |> Option.filter (fun _ -> not (Array.contains true ofY.IsLogarithmic))
            }
            Found = { Findings.map (toX, toY, id) report.Found with BoundPrices = List.map price report.Found.BoundPrices }
    }

/// The scheme that `create` makes for the problem on these scales. Such an entry must lie in a box above 0.
let scheme (inX: bool[], inY: bool[]) (create: Problem -> Scheme<obj>) (problem: Problem) : Scheme<obj> =
    let scale (flags: bool[]) (start: float[]) (box: Box option) = {
        IsLogarithmic = flags
        Origin = start
        Plain = defaultArg box (Box.unbounded start.Length)
    }
    let ofX, ofY =
        scale inX problem.StartX (Region.box problem.XRegion), scale inY problem.StartY problem.YBox
    let toX, toY = outward ofX, outward ofY
    let inner =
        create {
            problem with
                StartX = inward ofX problem.StartX
                StartY = inward ofY problem.StartY
                XRegion = if problem.XRegion.IsWithin then Within(bounds ofX) else problem.XRegion
                YBox = problem.YBox |> Option.map (fun _ -> bounds ofY)
                XScale = problem.XScale |> Option.map (relative ofX problem.StartX)
                YScale = problem.YScale |> Option.map (relative ofY problem.StartY)
        }
    let plain (point: Point) = { point with X = toX point.X; Y = toY point.Y }
    let answer (own: Answer) = {
        own with
            X = toX own.X
            Y = toY own.Y
            Stationarity = own.Stationarity |> Option.filter (fun _ -> not (Array.contains true inX))
    }
    let restatement = {
        Restatement.none with
            Asked = translate ofY plain
            Answered = answer
            Reported = reported (ofX, ofY) answer
    }
    let opened (first: FirstReplies) = inner.Open { first with FirstY = inward ofY first.FirstY }
    Scheme.restated (problem, inner.Layout) restatement { inner with Open = opened }
