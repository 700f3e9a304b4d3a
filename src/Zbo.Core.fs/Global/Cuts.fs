/// Keeps a local run on its side of a jump. For each rival answer the leader gets one more constraint, that the follower's
/// cost is no higher than the rival's (Mitsos, Lemonidis and Barton, 2008). The rival's Lagrangian stands in for its
/// cost, which is right to first order in x even where its constraints move.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Cuts

/// The layout that a run with these cuts sees. They follow the leader's own inequalities.
let private layout (cuts: Branch list) (plain: Layout) : Layout =
    Layout.withConstraints Upper (plain.OfUpper.Inequalities + cuts.Length) plain.OfUpper.Equalities plain

/// How much more the follower pays than it would with a rival, from both replies.
let private excess (own: float[]) (cut: Branch) (rival: float[]) : float =
    own[0] - rival[0] - Vec.dot cut.Prices rival[1 .. cut.Prices.Length]

/// A point of the leader's takes the follower's reply there too, and at each rival.
let private translate (cuts: Branch list) (plain: Layout) (ask: Ask<'T>) : Ask<'T> =
    let parts (point: Point) = [|
        point
        for y in (if point.Level.IsUpper then point.Y :: List.map _.Reply cuts else []) do
            { point with Level = Lower; Y = y }
    |]
    let join (point: Point) (_: Point[]) (replies: float[][]) =
        let excesses = cuts |> Seq.mapi (fun c cut -> excess replies[1] cut replies[c + 2])
        if point.Level.IsUpper then
            Array.insertManyAt (1 + plain.OfUpper.Inequalities) excesses replies[0]
        else
            replies[0]
    Expansion.translate (layout cuts plain, AlwaysPaid) (parts, join) ask

/// A report with the caller's own constraints alone.
let private hide (plain: Layout) (report: Report) : Report =
    let isOwn (one: ConstraintFound) =
        one.Level.IsLower || one.IsEquality || one.Index < plain.OfUpper.Inequalities
    { report with Found.Constraints = List.filter isOwn report.Found.Constraints }

/// A run of Auto that stands at a pair, and keeps to these cuts. None if the black box fails there.
let start (context: Context) (cuts: Branch list) (pair: Pair) : Ask<LocalRun option> =
    let own, plain = LocalRun.from pair context, context.Layout
    Auto.within { own with Layout = layout cuts plain }
    |> LocalRun.restated own {
        Restatement.none with
            Asked = translate cuts plain
            Reported = hide plain
            Price = 2 + cuts.Length
    }
