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

/// A run's asks as the black box takes them.
let rec private translate (cuts: Branch list) (plain: Layout) (ask: Ask<'T>) : Ask<'T> =
    match ask with
    | Done _ -> ask
    | Evaluate(batch, resume) ->
        let uppers = Dense.indicesOf (Layout.levels batch |> Array.map _.IsUpper)
        let each, rivals = 1 + cuts.Length, Array.ofList cuts
        let reader () =
            let read = batch.Reader()
            fun (i: int) ->
                let point = read uppers[i / each]
                {
                    point with
                        Level = Lower
                        Y = if i % each = 0 then point.Y else rivals[i % each - 1].Reply
                }
        let joined (own: float[][], lowers: float[][]) =
            let rows = Array.copy own
            for k, index in Array.indexed uppers do
                let values = rivals |> Array.mapi (fun c cut -> excess lowers[k * each] cut lowers[k * each + c + 1])
                let row = Array.insertManyAt (1 + plain.OfUpper.Inequalities) values own[index]
                rows[index] <- if Vec.isFinite row then row else Array.create row.Length nan
            Layout.rows batch (layout cuts plain) rows
        Ask.both (Ask.replies batch) (Ask.replies { Count = uppers.Length * each; Uppers = 0; Reader = reader })
        |> Ask.bind (joined >> resume >> translate cuts plain)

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
