module Unit.NumberFileTests

open System
open System.IO
open Expecto
open Zbo.Files

let private names = [| "milk"; "sugar" |]

let private inFile (encoding: Text.Encoding) (text: string) (read: string -> 'T) =
    let found = ref None
    inFolder (fun folder ->
        let path = Path.Combine(folder, "x.csv")
        File.WriteAllText(path, text, encoding)
        found.Value <- Some(read path))
    found.Value.Value

let private read (size: Nullable<int>) (text: string) =
    inFile (Text.UTF8Encoding false) text (fun path -> List.ofArray (NumberFile.Read(path, size, names)))

let private understood = [
    "1\r\n2.5\r\n-3e0\r\n", [ 1.0; 2.5; -3.0 ]
    "1,2.5,-3", [ 1.0; 2.5; -3.0 ]
    "100,200,300", [ 100.0; 200.0; 300.0 ]
    "100 200  300 # metres\n", [ 100.0; 200.0; 300.0 ]
    "# start\n1; 2.5; -3D0", [ 1.0; 2.5; -3.0 ]
    "1\n# the second\n2#two\n", [ 1.0; 2.0 ]
    "\"1\",\"2.5\",\"-3\"\n\n", [ 1.0; 2.5; -3.0 ]
    "1.5, 2,\n3, 4,\n5\n", [ 1.5; 2.0; 3.0; 4.0; 5.0 ]
    "1.5,2;3.5,4", [ 1.5; 2.0; 3.5; 4.0 ]
    "1\t2\n3\t4\n", [ 1.0; 2.0; 3.0; 4.0 ]
    "\uFEFFmilk,sugar\r\n2,3\r\n,\r\n", [ 2.0; 3.0 ]
    "\"price, #1\n(euro)\"\n1\n2\n", [ 1.0; 2.0 ]
    "\"1,250.75\"\r\n3\r\n", [ 1250.75; 3.0 ]
    "sep=;\nMilk;Sugar\n2,5;1.250,75\n", [ 2.5; 1250.75 ]
    "\"2,5\"\n3\n", [ 2.5; 3.0 ]
    "sep= \n1 2\n", [ 1.0; 2.0 ]
    "sugar,milk\n1,2\n", [ 2.0; 1.0 ]
    "Sugar (EUR),MILK [l]\n1,2\n", [ 2.0; 1.0 ]
    "sugar milk\n1 2\n", [ 2.0; 1.0 ]
    "sugar,source,milk\n1,the 2024 list,2\n", [ 2.0; 1.0 ]
    "start,notes\n1,a guess\n2,\n", [ 1.0; 2.0 ]
    "name;start\nSugar;1\nMilk;2\n", [ 2.0; 1.0 ]
    "sugar,milk,notes\n1,2,old; see\tbelow\n", [ 2.0; 1.0 ]
    "sugar,1\n,\nmilk,2\n", [ 2.0; 1.0 ]
    "# sugar,milk\n1.0e+00,2.0e+00\n", [ 2.0; 1.0 ]
    "# saved today\n# sugar milk\n1 2\n", [ 2.0; 1.0 ]
    "# sugar,milk\n1 2\n", [ 2.0; 1.0 ]
    "# columns: sugar, milk\n1\n2\n", [ 2.0; 1.0 ]
    "# milk, second try\n1.5,2\n", [ 1.5; 2.0 ]
    "1 # sugar\n2 # milk\n", [ 2.0; 1.0 ]
    "milk,1\nsugar,2\nTotal,3\n", [ 1.0; 2.0 ]
    "start,notes\n1,a 12\" pipe\n# spare\n2,a 5\" pipe\n", [ 1.0; 2.0 ]
    "start,notes\n1,\"as built,\nsee below\"\n2,new\n", [ 1.0; 2.0 ]
]

let private refused = [
    "1.5,#DIV/0!,3", "line 1, cell 2: '#DIV/0!' is not a number"
    "1\n#N/A\n3", "line 2, cell 1: '#N/A'"
    "#WERT!\n3", "line 1, cell 1: '#WERT!'"
    "n/a\n3", "line 1, cell 1: 'n/a'"
    "1.5,,3", "line 1, cell 2: the cell is empty"
    "1.5,2,\n4,5,6", "line 1, cell 3: the cell is empty"
    "1\n\n3", "line 2, cell 1: the cell is empty"
    "start\n\n3", "line 2, cell 1: the cell is empty"
    "1\n3\n\"\"\n", "line 3, cell 1: the cell is empty"
    "1.5,2,\n3,4,\n", "line 1, cell 3: the whole column is empty"
    "1\n\"\"\n3", "line 2, cell 1: the cell is empty"
    "a,b,c\n1,2", "line 2, cell 3: the row has 2 cells"
    "1\n2,5\n", "line 2: '2,5' may have a decimal comma"
    "1,250.75\n3\n", "line 1: '1,250.75' may have a thousands separator"
    "1 250.75\n3\n", "line 1: '1 250.75' may have a thousands separator"
    "\"1,250\"\n3\n", "line 1, cell 1: '1,250' may have a decimal comma or a thousands separator"
    "2,5;1.250", "line 1, cell 2: '1.250' may have"
    "2,5;1.25", "line 1, cell 1: '2,5' may have"
    "Prices\nstart\n1\n", "line 2, cell 1: 'start' is not a number"
    "id,start\n1,2.5\n2,3.5\n", "line 2, cell 2: the table"
    "12%\n3", "line 1, cell 1: '12%'"
    "sugar,mlik\n1,2\n", "'mlik', which is none of the names milk, sugar"
    "milk,Milk\n1,2\n", "names 'milk' more than once"
    "mlik,suger\n1,2\n", "'mlik', 'suger', which are none of the names milk, sugar. The file was read as utf-8"
    "# mlik,suger\n1.0,2.0\n", "which are none of the names"
    "why,mlik,sugar\ntoday,1,2\n", "'why', 'mlik', which are none"
    "start,notes\n1,\"as built\n2,new\n3,old\n", "line 2: a quote opens a cell"
    "start,notes\n1,\"as built\n2,5 inch\"\n3,old\n", "line 2: a quote opens a cell"
    "name,start\na,1\nb,2\nAverage,1.5\n", "line 4: the row 'Average' may sum up"
    "a,b\n1,two\n", "line 2, cell 2: 'two'"
    "sep=.\n1.2\n", "'.' cannot separate"
]

let tests =
    testList "number files" [
        for index, (text, numbers) in List.indexed understood do
            test $"file {index} is read" { Expect.equal (read (Nullable()) text) numbers text }
        for index, (text, words) in List.indexed refused do
            test $"file {index} is refused with its place" {
                mentions words (thrown<InputException>(fun () -> read (Nullable()) text)).Message
            }
        test "a total under the plans is no plan, and the user is told" {
            let text, warnings = "plan,milk,sugar\nA,1,1\nB,2,2\nC,3,3\nTotal:,6,\n", ResizeArray()
            let plans =
                inFile Text.Encoding.ASCII text (fun path ->
                    PlanColumns.Read(
                        path,
                        Zbo.BilevelProblem([ 0.0; 0.0 ], [ 0.0 ], XNames = names),
                        Action<_> warnings.Add
                    ))
            Expect.equal [ for plan in plans -> plan.Note ] [ "A"; "B"; "C" ] "the plans"
            mentions "line 5: the row 'Total:' is a total" (Seq.exactlyOne warnings)
        }
        for encoding in
            [
                Text.UTF8Encoding false :> Text.Encoding
                Text.Encoding.Unicode
                Text.CodePagesEncodingProvider.Instance.GetEncoding 1252
            ] do
            test $"accents in a heading are read from {encoding.WebName}" {
                for name in [ "café"; "Größe"; "çà"; "µ" ] do
                    let read path =
                        NumberFile.Read(path, Nullable(), [| "tea"; name |])
                    Expect.equal (inFile encoding $"{name},tea\r\n1,2\r\n" read) [| 2.0; 1.0 |] name
            }
        test "numbers are counted as they come, and comments and decimal commas are not" {
            let add (text: string) =
                NumberCount("x.csv", 3).Add(ReadOnlySpan(Text.Encoding.Unicode.GetBytes text))
            add "a;b # 1 2 3 4\n1,5;2,5\n3,5"
            add "\"1,5\",\"2,5\",3"
            for text in [ "1,2,3,4"; "1 -2\n.3\t4"; String(',', 13) ] do
                mentions
                    "more than the limit"
                    (thrown<InputException>(fun () ->
                        add text
                        null))
                        .Message
        }
        test "a size settles that a table is one vector" {
            Expect.equal (read (Nullable 4) "a,b\n1,2\n3,4\n") [ 1.0; 2.0; 3.0; 4.0 ] "numbers"
        }
    ]
